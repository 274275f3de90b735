// Creates the filter that `load` fills, on Bloomery or on RedisBloom.

import { newGeneration } from '../../client/placement.ts';
import { isUnknownCommand } from '../../client/replies.ts';
import { MAX_CAPACITY } from '../../filters/bloom/redis-sizing.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import { OptionError } from '../../filters/errors.ts';
import {
  type Overrides,
  type Predecessor,
  SLOTS_PER_ITEM,
  successorOf,
} from '../../filters/families/successor.ts';
import { BLOOM, isRedisKind } from '../../filters/families/traits.ts';
import type { Filter, ItemType } from '../../filters/filter.ts';
import { BYTES } from '../../filters/items/types.ts';
import { layoutNamed, STORED_LAYOUTS } from '../../filters/layouts/index.ts';
import { Head, isHead, templateOf } from '../../filters/parts/head.ts';
import { capacityOfPart } from '../../filters/parts/shares.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { Exit, fail } from '../shell/failure.ts';
import { DEFAULT_RATE } from '../shell/subcommand.ts';
import { ServerError } from './client.ts';
import type { Key } from './keys.ts';
import { type RemoteFilter, readOutline } from './scandump.ts';

/** For a pipe, which cannot be counted first. The filter grows if it must. */
export const UNCOUNTED_CAPACITY = 1_000_000;
const SMALLEST_CAPACITY = 100;

/** What the flags ask for, and the input's items if it could be counted. */
export interface Wanted {
  readonly capacity: number | undefined;
  readonly errorRate: number | undefined;
  readonly layout: string | undefined;
  readonly parts: number | undefined;
  readonly itemType: ItemType | undefined;
  readonly items: number | undefined;
}

export async function createFilter(
  { client, key, family }: RemoteFilter,
  wanted: Wanted,
): Promise<unknown> {
  const { layout, parts, errorRate = DEFAULT_RATE, itemType = BYTES } = wanted;
  const needsOwnKind = parts !== undefined || itemType !== BYTES;
  const capacity =
    wanted.capacity ?? Math.max(SMALLEST_CAPACITY, wanted.items ?? UNCOUNTED_CAPACITY);
  if (family === BLOOM && layout === undefined && !needsOwnKind && capacity <= MAX_CAPACITY)
    return client.call('BF.RESERVE', key, errorRate, capacity);
  try {
    const options = [
      'CAPACITY',
      capacity,
      'ERROR',
      errorRate,
      ...(layout ? ['LAYOUT', layout] : []),
      ...(parts ? ['PARTS', parts] : []),
      ...(itemType === BYTES ? [] : ['AS', itemType.name]),
    ];
    return await client.call(`${family.prefix}.CREATE`, key, ...options);
  } catch (cause) {
    if (!(cause instanceof ServerError && isUnknownCommand(cause.reply))) throw cause;
  }
  if (needsOwnKind) notBloomery(client.address);
  if (layout === 'classic') return client.call('BF.RESERVE', key, errorRate, capacity);
  if (family === BLOOM || wanted.errorRate !== undefined) notBloomery(client.address);
  return client.call(
    'CF.RESERVE',
    key,
    Math.min(SLOTS_PER_ITEM * capacity, MAX_CAPACITY),
    'EXPANSION',
    2,
  );
}

/** Creates a filter with every setting of `old` that is not overridden. */
export async function createSuccessor(
  remote: RemoteFilter,
  old: RemoteFilter,
  wanted: Wanted,
): Promise<unknown> {
  const { client, key, family } = remote;
  const layout =
    wanted.layout === undefined
      ? undefined
      : (layoutNamed(wanted.layout) ?? unknownLayout(wanted.layout));
  const predecessor = (await readOutline(old)).filter as Predecessor | Head;
  const overrides = { ...wanted, layout, family: family === BLOOM ? 'bloom' : 'cuckoo' } as const;
  const successor = planSuccessor(predecessor, overrides, wanted.parts, old.key);
  if (
    !isRedisKind(successor) &&
    (await client.callIfPossible('BF.PLAN', 'ERROR', DEFAULT_RATE)) === undefined
  ) {
    // All that RedisBloom can do is change the family, and then the capacity is all that carries over.
    if (family === old.family || wanted.parts) notBloomery(client.address);
    return createFilter(remote, { ...wanted, capacity: successor.capacity });
  }
  // Only a header says everything about a filter, and owes nothing to the server's defaults.
  await client.call(`${family.prefix}.LOADCHUNK`, key, HEADER_CURSOR, successor.header());
  // Bloomery would go on waiting for the chunks, unless told that the filter is meant to be empty.
  return client.callIfPossible(`${family.prefix}.CLEAR`, key);
}

function planSuccessor(
  old: Predecessor | Head,
  overrides: Overrides,
  parts: number | undefined,
  key: Key,
): Filter | Head {
  try {
    if (isHead(old)) return planHead(old.template, old.capacity, overrides, parts ?? old.parts);
    return parts
      ? planHead(old, old.capacity, overrides, parts)
      : successorOf(old, overrides, WITHOUT_BYTES);
  } catch (error) {
    if (error instanceof OptionError) error.message += `; the other settings come from ${key}`;
    throw error;
  }
}

/** The server chooses the generation and the tags. */
function planHead(
  model: Predecessor,
  oldCapacity: number,
  overrides: Overrides,
  parts: number,
): Head {
  const capacity = overrides.capacity ?? Math.max(oldCapacity, overrides.items ?? 0);
  const forPart = { ...overrides, capacity: capacityOfPart(capacity, parts), isNative: true };
  return new Head({
    family: overrides.family,
    generation: newGeneration(),
    tags: Array(parts).fill('0'),
    capacity,
    template: templateOf(successorOf(model, forPart, WITHOUT_BYTES)),
  });
}

function notBloomery(address: string): never {
  fail(Exit.failed, `${address} is not Bloomery, and cannot make such a filter`);
}

function unknownLayout(name: string): never {
  fail(
    Exit.failed,
    `unknown layout '${name}': choose from ${STORED_LAYOUTS.map((layout) => layout.name).join(', ')}`,
  );
}
