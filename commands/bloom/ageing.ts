import { integerIn, NOT_AN_INTEGER, refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { RollingBloom } from '../../filters/bloom/rolling-bloom.ts';
import { bloomAccess } from './access.ts';

/**
 * Clears a timed filter's expired generations before an add. The time is recorded, since a replay
 * must not read a clock.
 */
export function age(call: Call, filter: BloomChain): void {
  if (!filter.observe || !(filter instanceof RollingBloom) || call.origin.isAccepted) return;
  if (filter.advance(call.store.steadyMs()))
    call.record('BF.ADVANCE', call.args.text(1), filter.startedAtMs);
}

export const advance: Command = {
  name: 'bf.advance',
  syntax: 'key unix-time-milliseconds:int',
  summary:
    'Advances a rolling filter to the given time, clearing expired generations. It appears in the log and the replication stream; clients cannot send it.',
  arity: 3,
  flags: ['write'],
  keys: FIRST_KEY,
  run(call) {
    if (!call.origin.isAccepted) refuse('ERR BF.ADVANCE is only for the log and for replicas');
    const filter = bloomAccess.findForWrite(call);
    if (!(filter instanceof RollingBloom)) refuse('ERR not a rolling filter');
    filter.advance(integerIn(call.args, 2, 0, Number.MAX_SAFE_INTEGER, NOT_AN_INTEGER));
    call.recordRequest();
    call.reply.ok();
  },
};
