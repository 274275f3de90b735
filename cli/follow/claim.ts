import { ErrorReply, type Reply } from '../../client/replies.ts';
import type { ItemType } from '../../filters/filter.ts';
import { BYTES } from '../../filters/items/types.ts';
import { commandWith } from '../input/batch.ts';
import { type Argument, type Client, ServerError } from '../remote/client.ts';
import { Aside } from '../remote/keys.ts';
import { type Batch, onlyOfType } from './common/values.ts';
import { endWith, onAbort } from './common/waiting.ts';
import { filterOptions, type Plan, SMALLEST_CAPACITY } from './plan.ts';
import { oldestPosition, type Position } from './position.ts';
import { type Server, stateOf } from './server.ts';

/** Well within the time after which the server lets another follower take over. */
const HEARTBEAT_MS = 1000;
const ADDED = 1;

export interface ClaimRequest {
  readonly server: Server;
  readonly plan: Plan;
  readonly token: string;
  readonly key: string;
  /** What the server shows as the filter's source. */
  readonly name: string;
  readonly itemType: ItemType;
}

export const isClaimedByAnother = (error: unknown): boolean =>
  error instanceof ServerError && error.code === 'CLAIMED';

/** The right to vouch for a key, and the connection that uses it. It ends at its first failure. */
export class Claim {
  /** What the server had when the claim began. */
  position: Position | undefined;

  private constructor(
    readonly request: ClaimRequest,
    readonly client: Client,
    private readonly life: AbortController,
  ) {}

  /** Makes the key a followed filter of the right shape, if it is none. */
  static async take(request: ClaimRequest, signal: AbortSignal): Promise<Claim> {
    const life = new AbortController();
    endWith(signal, life.signal, () => life.abort(signal.reason));
    try {
      const claim = new Claim(
        request,
        await request.server.connect(request.key, life.signal),
        life,
      );
      await claim.begin();
      return claim;
    } catch (error) {
      life.abort(error);
      throw error;
    }
  }

  get signal(): AbortSignal {
    return this.life.signal;
  }

  step(name: string, ...args: Argument[]): Promise<Reply> {
    return this.client.call('FILTERSOURCE', this.request.key, name, this.request.token, ...args);
  }

  /** Returns how many of the values were new. */
  async add(values: Batch): Promise<number> {
    const batch = onlyOfType(this.request.itemType, values);
    if (batch.count === 0) return 0;
    const command = commandWith(['BF.INSERT', this.request.key, 'NOCREATE', 'ITEMS'], batch);
    let added = 0;
    for (const reply of (await this.client.send(command)) as Reply[]) {
      if (reply instanceof ErrorReply) throw new ServerError(reply);
      added += Number(reply === ADDED);
    }
    return added;
  }

  end(reason: unknown): void {
    this.life.abort(reason);
  }

  private async begin(): Promise<void> {
    const { key, plan, itemType } = this.request;
    const state = await stateOf(this.client, key);
    const parts = (state?.parts as Reply[] | undefined)?.length;
    // Another follower's filter is not ours to replace.
    if (state?.followed) await this.claim();
    if (
      !state?.followed ||
      String(state.as ?? BYTES.name) !== itemType.name ||
      parts !== (plan.parts ?? parts)
    ) {
      await this.replace({ ...plan, parts: plan.parts ?? parts });
      await this.claim();
    }
    const timer = setInterval(
      () => this.step('MARK').catch((error) => this.end(error)),
      HEARTBEAT_MS,
    );
    onAbort(this.signal, () => clearInterval(timer));
  }

  private async claim(): Promise<void> {
    const { name, plan } = this.request;
    const reply = await this.step(
      'CLAIM',
      name,
      'MAXLAG',
      plan.maxLagMs,
      ...(plan.audits ? ['AUDIT'] : []),
    );
    this.position = oldestPosition(reply as Reply[]);
  }

  /** Puts an unfinished filter at the key, which is not missing for a moment in between. */
  private async replace(plan: Plan): Promise<void> {
    const { key, itemType } = this.request;
    const aside = new Aside(this.client, key);
    try {
      const options = filterOptions(plan, { itemType, capacity: SMALLEST_CAPACITY, isNew: true });
      await this.client.call('BF.REBUILD', aside.key, 'BEGIN', ...options);
      await aside.guard();
      await aside.publish(true);
    } finally {
      await aside.discard();
    }
  }
}
