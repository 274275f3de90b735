import { refuse } from '../../engine/arguments/errors.ts';
import { Options } from '../../engine/arguments/options.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { Mode } from '../../filters/bloom/native-state.ts';
import {
  type BloomRequest,
  describePlan,
  MAX_CAPACITY,
  MIN_ERROR_RATE,
  planBloom,
} from '../../filters/bloom/plan.ts';
import { MAX_EXPANSION } from '../../filters/bloom/redis-sizing.ts';
import { buildBloom } from '../../filters/families/build-bloom.ts';
import { BLOOM } from '../../filters/families/traits.ts';
import { describeFuse } from '../../filters/fuse/state.ts';
import { fuse } from '../../filters/layouts/fuse.ts';
import { layoutNamed, STORED_LAYOUTS } from '../../filters/layouts/index.ts';
import type { Layout } from '../../filters/layouts/layout.ts';
import { templateOf } from '../../filters/parts/head.ts';
import { MAX_PARTS, sizedForPart } from '../../filters/parts/shares.ts';
import { MAX_ARRAY_BYTES, WITHOUT_BYTES } from '../../kernel/index.ts';
import { Double } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';
import { createWithExpiry, MAX_SECONDS } from '../filters/family-commands.ts';
import { parseItemType } from '../filters/item-type.ts';
import { createForm, type PartsPlan } from '../parts/lifecycle.ts';
import { bloomAccess } from './access.ts';

export const SYNTAX =
  '[CAPACITY n:int] [ERROR p:double] [AS type] [BITS m:int] [HASHES k:int] [LAYOUT name] [STRIDE bytes:int] [SEED n:int] ' +
  '[EXPANSION n:int | NONSCALING | OVERFILL | WINDOW seconds:int | KEEP] [FOLLOWED] [PARTS n:int] [EX seconds:int]';

const OPTIONS = {
  CAPACITY: 'value',
  ERROR: 'value',
  AS: 'value',
  BITS: 'value',
  HASHES: 'value',
  LAYOUT: 'value',
  STRIDE: 'value',
  SEED: 'value',
  EXPANSION: 'value',
  NONSCALING: 'flag',
  OVERFILL: 'flag',
  WINDOW: 'value',
  KEEP: 'flag',
  FOLLOWED: 'flag',
  PARTS: 'value',
  EX: 'value',
} as const;

const MODES = {
  EXPANSION: 'grow',
  NONSCALING: 'refuse',
  OVERFILL: 'overfill',
  WINDOW: 'window',
  KEEP: 'keep',
} as const;
const MAX_OPTION = 65535;

export const create: Command = {
  name: 'bf.create',
  syntax: `key ${SYNTAX}`,
  summary:
    "Creates a Bloom filter of Bloomery's own: in any layout, of any size, rolling or counting.",
  arity: -2,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  withParts: createForm(BLOOM, planParts),
  forecast: (call, forecast) =>
    forecast.createIfMissing(call.args.text(1), (heap) =>
      buildBloom(planBloom(parseRequest(call, 2).request), heap),
    ),
  run(call) {
    const { request, expirySeconds } = parseRequest(call, 2);
    const state = planBloom(request, call.store.steadyMs());
    createWithExpiry(call, bloomAccess, expirySeconds, (heap) => buildBloom(state, heap));
  },
};

export const plan: Command = {
  name: 'bf.plan',
  syntax: SYNTAX,
  summary:
    'Returns the bits, hashes, bytes and error at capacity that BF.CREATE, or a rebuild as a fuse, would give, and allocates nothing.',
  arity: -1,
  flags: ['loading', 'stale'],
  run(call) {
    const { request, parts } = parseRequest(call, 1);
    const copies = parts ?? 1;
    const { bits, hashes, bytes, error } =
      request.layout === fuse
        ? describeFuse(request, Math.ceil(request.capacity / copies))
        : describePlan(planBloom(sizedForPart(request, copies)));
    call.reply.value({
      bits: copies * bits,
      hashes,
      bytes: copies * bytes,
      error: new Double(error),
    });
  },
};

export function planParts(call: Call, first: number, end: number): PartsPlan {
  const { request, parts = 1, expirySeconds } = parseRequest(call, first, end);
  const state = planBloom(sizedForPart(request, parts), call.store.steadyMs());
  const template = templateOf(buildBloom(state, WITHOUT_BYTES));
  return { parts, capacity: request.capacity, template, expirySeconds };
}

/** The options that are about the key, and not its filter. */
interface KeyOptions {
  readonly parts: number | undefined;
  readonly expirySeconds: number | undefined;
}

/** The options that were given, with no defaults. */
export function parseOptions(
  args: Request,
  first: number,
  end: number,
): { given: Partial<BloomRequest> } & KeyOptions {
  const options = new Options(args, first, OPTIONS, end);
  const layoutName = options.text('LAYOUT');
  const layout = layoutName === undefined ? undefined : parseLayout(layoutName);
  const bits = options.integer('BITS', 1, 8 * MAX_ARRAY_BYTES);
  const hashes = options.integer('HASHES', 1, MAX_OPTION);
  const expansion = options.integer('EXPANSION', 0, MAX_EXPANSION);
  options.oneOf('ERROR', 'BITS');
  const chosen = options.oneOf(...(Object.keys(MODES) as (keyof typeof MODES)[]));
  const mode: Mode | undefined = expansion === 0 ? 'refuse' : chosen && MODES[chosen];
  const capacity = options.integer('CAPACITY', 1, MAX_CAPACITY);
  const errorRate = options.rate('ERROR', MIN_ERROR_RATE);
  const stride = options.integer('STRIDE', 1, MAX_OPTION);
  const seed = options.bits64('SEED');
  const windowSeconds = options.integer('WINDOW', 1, MAX_SECONDS);
  const windowMs = windowSeconds && 1000 * windowSeconds;
  const given = {
    itemType: parseItemType(options),
    isFollowed: options.has('FOLLOWED'),
    layout,
    bits,
    hashes,
    expansion,
    mode,
    capacity,
    errorRate,
    stride,
    seed,
    windowMs,
  };
  return {
    given,
    parts: options.integer('PARTS', 1, MAX_PARTS),
    expirySeconds: options.integer('EX', 1, MAX_SECONDS),
  };
}

export function parseRequest(
  { args, settings }: Call,
  first: number,
  end = args.count,
): { request: BloomRequest } & KeyOptions {
  const { given, ...keyOptions } = parseOptions(args, first, end);
  const {
    layout = parseLayout(settings['bf-default-layout']),
    bits,
    hashes = 0,
    expansion = settings['bf-expansion-factor'],
    mode = bits || layout.foreign ? 'overfill' : expansion === 0 ? 'refuse' : 'grow',
    capacity = bits ? capacityOf(layout, bits, hashes) : settings['bf-initial-size'],
    errorRate = settings['bf-error-rate'],
    stride = 0,
    seed = 0n,
    windowMs = 0,
  } = given;
  const request = {
    itemType: given.itemType,
    isFollowed: given.isFollowed,
    layout,
    bits,
    hashes,
    expansion,
    mode,
    capacity,
    errorRate,
    stride,
    seed,
    windowMs,
  };
  return { request, ...keyOptions };
}

function parseLayout(name: string): Layout {
  return (
    layoutNamed(name) ??
    refuse(
      `ERR unknown layout '${name}': choose from ${STORED_LAYOUTS.map((layout) => layout.name).join(', ')}`,
    )
  );
}

/** The number of items for which this many hashes are the best. */
function capacityOf(layout: Layout, bits: number, hashes: number): number {
  if (hashes === 0) refuse('ERR BITS needs CAPACITY or HASHES, to choose the number of hashes by');
  return Math.max(1, Math.round((bits / layout.cellBits / hashes) * Math.LN2));
}
