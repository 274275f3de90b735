import type { Command, Flag, Group } from './command.ts';

/** Redis's categories for what Bloomery does not serve. They are empty here, so `-@scripting` holds. */
const EMPTY = [
  'set',
  'sortedset',
  'list',
  'hash',
  'string',
  'bitmap',
  'hyperloglog',
  'geo',
  'stream',
  'scripting',
  'cms',
  'topk',
  'tdigest',
] as const;

export const CATEGORIES = [
  'keyspace',
  'read',
  'write',
  'bloom',
  'cuckoo',
  'kmer',
  'pubsub',
  'admin',
  'fast',
  'slow',
  'blocking',
  'dangerous',
  'connection',
  'transaction',
  'lease',
  ...EMPTY,
] as const;

export type Category = (typeof CATEGORIES)[number];

/** Holding a lease is no command, but it is granted and withheld with these. */
export const LEASE_CATEGORIES: readonly string[] = ['lease', 'dangerous'];

const OF_FLAG: Partial<Record<Flag, Category[]>> = {
  write: ['write'],
  readonly: ['read'],
  admin: ['admin', 'dangerous'],
  pubsub: ['pubsub'],
};

const OF_GROUP: Partial<Record<string, Category>> = {
  bf: 'bloom',
  cf: 'cuckoo',
  kmer: 'kmer',
  generic: 'keyspace',
  connection: 'connection',
  transactions: 'transaction',
};

export function categoriesOf({ flags, categories }: Command, group: Group): Category[] {
  const found = [
    ...flags.flatMap((flag) => OF_FLAG[flag] ?? []),
    ...(categories ?? [OF_GROUP[group.name]]),
    flags.includes('fast') ? 'fast' : 'slow',
  ];
  return CATEGORIES.filter((category) => found.includes(category));
}
