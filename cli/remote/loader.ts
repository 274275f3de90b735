import { isBloomFull } from '../../client/replies.ts';
import { counted, formatCount } from '../../text/figures.ts';
import type { ItemBatch } from '../input/batch.ts';
import { Exit, fail } from '../shell/failure.ts';
import { type Reply, ServerError } from './client.ts';
import { findParts, senderTo } from './parts.ts';
import { pipelined } from './pipeline.ts';
import type { RemoteFilter } from './scandump.ts';

const ADDED = 1;
const NO_ROOM = -1;

const isRefusal = (reply: Reply): boolean => reply === NO_ROOM || typeof reply === 'object';

/** Adds items to a filter, and keeps track of how far it got. */
export class Loader {
  /** The items, from the start of the input and without a gap, that the server has confirmed. */
  items = 0;
  private placeOfLast = (): string => '';
  /** Whether items after those are in the filter too, or may be. */
  private hasLaterItems = false;

  constructor(private readonly namesFiles: boolean) {}

  get progress(): string {
    const confirmed = `${counted(this.items, 'item')} loaded, up to ${this.placeOfLast()}`;
    if (!this.hasLaterItems) return this.items > 0 ? confirmed : 'nothing was loaded';
    return this.items > 0
      ? `${confirmed}, and perhaps some later ones`
      : 'some items may have been loaded';
  }

  async load(
    remote: RemoteFilter,
    batches: AsyncIterable<ItemBatch>,
    onProgress: () => void,
  ): Promise<void> {
    const parts = await findParts(remote);
    const sender = senderTo(remote, parts);
    const unsettled: Promise<Outcome>[] = [];
    const send = (batch: ItemBatch): Promise<Outcome> => {
      // NOCREATE, so that a filter deleted meanwhile is an error rather than a new, partial one.
      const sent = sender('INSERT', ['NOCREATE', 'ITEMS'], batch).then(outcomeOf);
      unsettled.push(sent);
      return sent;
    };
    try {
      await pipelined(batches, send, (outcome, batch) => {
        unsettled.shift();
        this.confirm(outcome, batch);
        onProgress();
      });
    } finally {
      for (const result of await Promise.allSettled(unsettled))
        this.hasLaterItems ||=
          result.status === 'fulfilled'
            ? result.value.lastAdded >= 0
            : parts !== undefined || mayHaveRun(result.reason);
    }
  }

  private confirm({ stored, refusal, lastAdded }: Outcome, batch: ItemBatch): void {
    this.items += stored;
    const { unit, name } = batch.file;
    if (stored > 0)
      this.placeOfLast = () =>
        `${unit} ${formatCount(batch.lineOf(stored - 1))}${this.namesFiles ? ` of ${name}` : ''}`;
    if (refusal === undefined) return;
    this.hasLaterItems = lastAdded > stored;
    if (refusal instanceof Error && !isBloomFull(refusal.message)) throw new ServerError(refusal);
    const cause =
      refusal instanceof Error
        ? refusal.message
        : 'the filter is full, or one item is repeated more often than it can hold';
    fail(
      Exit.failed,
      `it needs --replace with a larger --capacity, and all of its items, the earlier ones too: ${cause}`,
    );
  }
}

/** What matters of a batch's replies. Kept until their turn, they would burden the garbage collector. */
interface Outcome {
  /** How many items came before the first refusal. */
  readonly stored: number;
  readonly refusal: Reply | undefined;
  /** The last item that changed the filter, or -1. */
  readonly lastAdded: number;
}

function outcomeOf(reply: Reply): Outcome {
  const replies = reply as Reply[];
  let stored = 0;
  while (stored < replies.length && !isRefusal(replies[stored])) stored++;
  return { stored, refusal: replies[stored], lastAdded: replies.lastIndexOf(ADDED) };
}

/** A command with no reply may have run, and so may one whose write to the log then failed. */
function mayHaveRun(error: unknown): boolean {
  return !(error instanceof ServerError) || error.code === 'MISCONF';
}
