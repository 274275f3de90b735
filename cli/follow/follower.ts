import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../storage/errors.ts';
import type { LogPosition } from './common/database.ts';
import { requireFit, Troubles } from './common/messages.ts';
import { delay, Turns, unlessAborted } from './common/waiting.ts';
import { Keeper, type Session } from './keeper.ts';
import { openDatabase } from './open.ts';
import type { Plan } from './plan.ts';
import type { Server } from './server.ts';

const RETRY_MS = 500;
/** A frozen peer must not keep a follower from stopping. */
const FAREWELL_MS = 3000;

/** Follows until `stop` aborts. A lost database starts a new session. */
export async function followUntil(stop: AbortSignal, plan: Plan, server: Server): Promise<void> {
  const [token, troubles] = [randomBytes(12).toString('hex'), new Troubles()];
  while (!stop.aborted) {
    try {
      const database = await unlessAborted(openDatabase(plan.url, plan.slot), stop);
      await runSession({ plan, server, token, database }, stop, () => troubles.clear());
    } catch (error) {
      if (stop.aborted) return;
      troubles.report(error);
      await delay(RETRY_MS, stop).catch(() => {});
    }
  }
}

async function runSession(
  given: Pick<Session, 'plan' | 'server' | 'token' | 'database'>,
  stop: AbortSignal,
  onStart: () => void,
): Promise<void> {
  const { plan, database } = given;
  const life = new AbortController();
  const onStored = (): void => database.confirm(earliest(keepers.map(({ stored }) => stored)));
  const session = { ...given, builds: new Turns(), signal: life.signal, onStored };
  const keepers: Keeper[] = plan.targets.map((target) => new Keeper(session, target));

  const work = async (): Promise<void> => {
    requireFit(await database.review());
    await claimEnough(keepers, plan);
    const point = await database.resumePoint();
    let resumes = true;
    for (const keeper of keepers) resumes = (await keeper.prepare(point)) && resumes;
    // The log before a column was first prepared cannot be read, so either all resume or none does.
    if (resumes) for (const keeper of keepers) keeper.resume(point as LogPosition);
    onStored();
    await database.start(resumes);
    onStart();
    await Promise.all(keepers.map((keeper) => keeper.keep()));
  };
  try {
    await unlessAborted(unlessAborted(work(), database.lost), stop);
  } catch (error) {
    if (!database.lost.aborted) throw error;
    throw new Error(`lost ${database.name}: ${messageOf(database.lost.reason)}`);
  } finally {
    life.abort(new Error('the session has ended'));
    const tidies = stop.aborted && plan.slot === undefined;
    // A slot must be free before another follower is let in.
    if (!tidies) database.close();
    const leaving = new AbortController();
    const farewells = keepers.map((keeper) => keeper.leave(tidies, leaving.signal));
    await Promise.race([Promise.allSettled(farewells), sleep(FAREWELL_MS)]);
    leaving.abort();
    database.close();
  }
}

/** One key is reason to read the log. A slot serves one follower, which must therefore have all its keys. */
async function claimEnough(keepers: readonly Keeper[], { slot }: Plan): Promise<void> {
  if (slot !== undefined) for (const keeper of keepers) while (!(await keeper.seekClaim()));
  else while (!(await Promise.all(keepers.map((keeper) => keeper.seekClaim()))).includes(true));
}

function earliest(positions: (LogPosition | undefined)[]): LogPosition | undefined {
  return positions.reduce((a, b) => (a === undefined || (b !== undefined && b < a) ? b : a));
}
