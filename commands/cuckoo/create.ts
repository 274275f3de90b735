import { MAX_CAPACITY, MIN_ERROR_RATE } from '../../filters/bloom/plan.ts';
import { NativeCuckoo } from '../../filters/cuckoo/native-cuckoo.ts';
import { DEFAULT_EXPANSION, planCuckoo } from '../../filters/cuckoo/native-state.ts';
import { MAX_EXPANSION } from '../../filters/cuckoo/redis-state.ts';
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
    const options = new Options(session.args, 2, OPTIONS);
    const isFixed = options.oneOf('EXPANSION', 'NONSCALING') === 'NONSCALING';
    const state = planCuckoo({
      capacity:
        options.integer('CAPACITY', 1, MAX_CAPACITY) ?? refuse('ERR CF.CREATE needs CAPACITY'),
      errorRate: options.rate('ERROR', MIN_ERROR_RATE) ?? refuse('ERR CF.CREATE needs ERROR'),
      expansion:
        options.integer('EXPANSION', 0, MAX_EXPANSION) ?? (isFixed ? 0 : DEFAULT_EXPANSION),
    });
    createWithExpiry(
      session,
      cuckooAccess,
      options.integer('EX', 1, MAX_SECONDS),
      (heap) => new NativeCuckoo(state, heap),
    );
  },
};
