import { setTimeout as sleep } from 'node:timers/promises';
import { movedTo } from '../protocol/slots.ts';
import type { Address } from './address.ts';

const MAX_REDIRECTIONS = 8;
/** Two nodes may point at each other for a moment, until both have heard of a change. */
const DELAY_STEP_MS = 10;

/** Where an outcome sends the client, if it is a MOVED. */
export function redirectionIn(outcome: unknown): Address | undefined {
  return outcome instanceof Error ? movedTo(outcome.message) : undefined;
}

/**
 * Repeats a call wherever a MOVED points. Attempts resolve to their error replies, and do not throw
 * them. Past the limit, the outcome is the last MOVED.
 */
export async function followRedirections<Outcome>(
  firstAttempt: Promise<Outcome>,
  attemptAt: (owner: Address) => Promise<Outcome>,
): Promise<Outcome> {
  let outcome: Outcome = await firstAttempt;
  for (let hops = 0; hops < MAX_REDIRECTIONS; hops++) {
    const owner = redirectionIn(outcome);
    if (!owner) break;
    if (hops > 0) await sleep(hops * DELAY_STEP_MS);
    outcome = await attemptAt(owner);
  }
  return outcome;
}
