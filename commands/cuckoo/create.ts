import { MAX_CAPACITY, MIN_ERROR_RATE } from '../../filters/bloom/plan.ts';
import { NativeCuckoo } from '../../filters/cuckoo/native-cuckoo.ts';
import { DEFAULT_EXPANSION, planCuckoo } from '../../filters/cuckoo/native-state.ts';
import { MAX_EXPANSION } from '../../filters/cuckoo/redis-state.ts';
import type { Request } from '../../protocol/request.ts';
import { refuse } from '../core/arguments/errors.ts';
import { Options } from '../core/arguments/options.ts';
import { type Command, FIRST_KEY } from '../core/dispatch/command.ts';
import { createWithExpiry, MAX_SECONDS } from '../core/filters/family-commands.ts';
import { cuckooAccess } from './access.ts';

const OPTIONS = {
  CAPACITY: 'value',
  ERROR: 'value',
  EXPANSION: 'value',
  NONSCALING: 'flag',
  EX: 'value',
} as const;

export const create: Command = {
  name: 'cf.create',
  syntax: 'key CAPACITY n:int ERROR p:double [EXPANSION n:int | NONSCALING] [EX seconds:int]',
  summary:
    'Creates a cuckoo filter that holds its capacity without growing, and keeps within its rate if it does grow.',
  arity: -2,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  run(session) {
    const { capacity, errorRate, expansion, expirySeconds } = parseOptions(session.args, 2);
    const state = planCuckoo({
      capacity: capacity ?? refuse('ERR CF.CREATE needs CAPACITY'),
      errorRate: errorRate ?? refuse('ERR CF.CREATE needs ERROR'),
      expansion: expansion ?? DEFAULT_EXPANSION,
    });
    createWithExpiry(session, cuckooAccess, expirySeconds, (heap) => new NativeCuckoo(state, heap));
  },
};

/** The options that were given, with no defaults. */
export function parseOptions(
  args: Request,
  first: number,
  end = args.count,
): Partial<Record<'capacity' | 'errorRate' | 'expansion' | 'expirySeconds', number>> {
  const options = new Options(args, first, OPTIONS, end);
  const isFixed = options.oneOf('EXPANSION', 'NONSCALING') === 'NONSCALING';
  return {
    capacity: options.integer('CAPACITY', 1, MAX_CAPACITY),
    errorRate: options.rate('ERROR', MIN_ERROR_RATE),
    expansion: isFixed ? 0 : options.integer('EXPANSION', 0, MAX_EXPANSION),
    expirySeconds: options.integer('EX', 1, MAX_SECONDS),
  };
}
