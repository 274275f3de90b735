import { refuse } from '../../engine/arguments/errors.ts';
import { Options } from '../../engine/arguments/options.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { MAX_CAPACITY, MIN_ERROR_RATE } from '../../filters/bloom/plan.ts';
import { NativeCuckoo } from '../../filters/cuckoo/native-cuckoo.ts';
import {
  DEFAULT_EXPANSION,
  type NativeCuckooOptions,
  planCuckoo,
} from '../../filters/cuckoo/native-state.ts';
import { MAX_EXPANSION } from '../../filters/cuckoo/redis-state.ts';
import { CUCKOO } from '../../filters/families/traits.ts';
import { templateOf } from '../../filters/parts/head.ts';
import { MAX_PARTS, sizedForPart } from '../../filters/parts/shares.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { createWithExpiry, MAX_SECONDS } from '../filters/family-commands.ts';
import { parseItemType } from '../filters/item-type.ts';
import { createForm, type PartsPlan } from '../parts/lifecycle.ts';
import { cuckooAccess } from './access.ts';

const OPTIONS = {
  CAPACITY: 'value',
  ERROR: 'value',
  AS: 'value',
  EXPANSION: 'value',
  NONSCALING: 'flag',
  PARTS: 'value',
  EX: 'value',
} as const;

export const create: Command = {
  name: 'cf.create',
  syntax:
    'key CAPACITY n:int ERROR p:double [AS type] [EXPANSION n:int | NONSCALING] [PARTS n:int] [EX seconds:int]',
  summary:
    'Creates a cuckoo filter that holds its capacity without growing, and keeps within its rate if it does grow.',
  arity: -2,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  withParts: createForm(CUCKOO, planParts),
  forecast: ({ args }, forecast) =>
    forecast.createIfMissing(
      args.text(1),
      (heap) => new NativeCuckoo(planCuckoo(withDefaults(parseOptions(args, 2))), heap),
    ),
  run(call) {
    const given = parseOptions(call.args, 2);
    const state = planCuckoo(withDefaults(given));
    createWithExpiry(
      call,
      cuckooAccess,
      given.expirySeconds,
      (heap) => new NativeCuckoo(state, heap),
    );
  },
};

export function planParts({ args }: Call, first: number, end: number): PartsPlan {
  const { parts = 1, expirySeconds, ...given } = parseOptions(args, first, end);
  const options = withDefaults(given);
  const part = new NativeCuckoo(planCuckoo(sizedForPart(options, parts)), WITHOUT_BYTES);
  return { parts, capacity: options.capacity, template: templateOf(part), expirySeconds };
}

function withDefaults(given: Partial<NativeCuckooOptions>): NativeCuckooOptions {
  return {
    capacity: given.capacity ?? refuse('ERR CF.CREATE needs CAPACITY'),
    errorRate: given.errorRate ?? refuse('ERR CF.CREATE needs ERROR'),
    expansion: given.expansion ?? DEFAULT_EXPANSION,
    itemType: given.itemType,
  };
}

/** The options that were given, with no defaults. */
export function parseOptions(
  args: Request,
  first: number,
  end = args.count,
): Partial<NativeCuckooOptions & { parts: number; expirySeconds: number }> {
  const options = new Options(args, first, OPTIONS, end);
  const isFixed = options.oneOf('EXPANSION', 'NONSCALING') === 'NONSCALING';
  return {
    capacity: options.integer('CAPACITY', 1, MAX_CAPACITY),
    errorRate: options.rate('ERROR', MIN_ERROR_RATE),
    expansion: isFixed ? 0 : options.integer('EXPANSION', 0, MAX_EXPANSION),
    itemType: parseItemType(options),
    parts: options.integer('PARTS', 1, MAX_PARTS),
    expirySeconds: options.integer('EX', 1, MAX_SECONDS),
  };
}
