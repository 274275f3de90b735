// What can be wrong with a filter, and what to do about it.

import { familyOfType } from '../filters/families/traits.ts';
import type { Load, QuickEstimate } from '../filters/filter.ts';
import type { FuseLayers } from '../filters/fuse/layers.ts';
import { isPartKey } from '../filters/parts/names.ts';
import type { FilterEntry } from '../storage/keyspace/entry.ts';
import { formatCount, formatPercent } from '../text/figures.ts';

const MANY_LAYERS = 5;
const NEARLY_FULL = 0.9;
/** A filter at its capacity is meant to be at its rate, and the estimate is not exact. */
const RATE_TOLERANCE = 1.1;

interface Facts {
  readonly entry: FilterEntry;
  readonly load: Load;
  /** Missing where only the counts have been looked at. */
  readonly estimate?: QuickEstimate;
}

export interface Concern {
  readonly name: string;
  /** Whether the log warns of it. */
  readonly isLogged: boolean;
  applies(facts: Facts): boolean;
  problem(facts: Facts): string;
  advice(facts: Facts): string;
}

function isFull({ entry: { filter, refusedAtItems }, load }: Facts): boolean {
  // A cuckoo filter can refuse an item below its capacity, and then take a few more.
  if (
    refusedAtItems !== undefined &&
    Math.abs(filter.items - refusedAtItems) <= refusedAtItems / 100
  )
    return true;
  return filter.family === 'bloom' && load.atCapacity === 'refuses' && load.fill >= 1;
}

function enlarge({ entry: { key, filter }, load, estimate }: Facts): string {
  if (filter.isFollowed) return 'Its follower rebuilds it when that is due.';
  if (load.atCapacity === 'is built full')
    return (filter as FuseLayers).takesAdds
      ? 'Build it anew with "bloomery rebuild", from all of its items, the later ones included.'
      : 'To let this fuse take adds, rebuild it with BF.REBUILD key BEGIN EXPANSION 4.';
  const uncounted = Math.max(1, (estimate?.items ?? 0) / ((filter.liveItems ?? filter.items) || 1));
  const factor = 2 * Math.max(load.fill * uncounted, 1);
  // A part does not know the capacity of the whole.
  if (isPartKey(key))
    return `Build it anew with "bloomery rebuild", for about ${formatCount(Math.round(factor))} times its first capacity.`;
  const items = formatCount(Number((factor * load.initialCapacity).toPrecision(2)));
  const tool = familyOfType(filter.typeName)?.input === 'items' ? 'rebuild' : 'kmer load --replace';
  return `Build it anew with "bloomery ${tool}", for a capacity such as ${items}.`;
}

/** The most serious come first. */
export const CONCERNS: readonly Concern[] = [
  {
    name: 'incomplete',
    isLogged: false,
    applies: ({ entry }) => entry.filter.missing !== undefined,
    problem: () => 'It lacks chunks, so it can report added items as absent.',
    advice: () => 'Finish the LOADCHUNK, or delete it and load it again.',
  },
  {
    name: 'stale',
    isLogged: false,
    applies: ({ entry }) => entry.source?.isFresh === false,
    problem: ({ entry: { source } }) =>
      `Lookups fail, since it may lack rows${source?.reason ? `: ${Buffer.from(source.reason, 'latin1')}` : ''}.`,
    advice: () => 'Check that "bloomery follow" is running, and read its messages.',
  },
  {
    name: 'full',
    isLogged: true,
    applies: isFull,
    problem: () => 'It refuses adds, since it is full and cannot grow.',
    advice: enlarge,
  },
  {
    name: 'unfinished',
    isLogged: false,
    applies: ({ entry }) => !entry.source && (entry.rebuild?.isFirst ?? false),
    problem: () => 'Lookups fail until its first rebuild is committed.',
    advice: () => 'Run "bloomery rebuild" again.',
  },
  {
    name: 'over-rate',
    isLogged: true,
    applies: ({ load, estimate }) => (estimate?.rate ?? 0) > RATE_TOLERANCE * (load.askedRate ?? 1),
    problem: ({ load, estimate }) =>
      `Its false-positive rate is about ${formatPercent(estimate?.rate ?? 0)}, where it was made for ${formatPercent(load.askedRate ?? 1)}.`,
    advice: enlarge,
  },
  {
    name: 'many-layers',
    isLogged: true,
    applies: ({ load }) => load.layers >= MANY_LAYERS,
    problem: ({ load }) =>
      `It has grown to ${load.layers} layers, and a lookup may search them all.`,
    advice: enlarge,
  },
  {
    name: 'rebuild-failed',
    isLogged: false,
    applies: ({ entry }) => entry.rebuild?.failure !== undefined,
    problem: ({ entry }) => `Its rebuild failed, since ${entry.rebuild?.failure}.`,
    advice: () => 'Begin the rebuild again, or clear it with REBUILD ABORT.',
  },
  {
    name: 'over-capacity',
    isLogged: true,
    applies: ({ load: { atCapacity, fill, layers } }) =>
      atCapacity === 'overfills' ? fill > 1 : atCapacity === 'grows' && (fill > 1 || layers > 1),
    problem: ({ entry, load }) =>
      `It has outgrown its capacity${isPartKey(entry.key) ? '' : ` of ${formatCount(load.initialCapacity)}`}.`,
    advice: enlarge,
  },
  {
    name: 'nearly-full',
    isLogged: false,
    applies: (facts) =>
      facts.load.atCapacity === 'refuses' && facts.load.fill >= NEARLY_FULL && !isFull(facts),
    problem: () => 'It is nearly full, and will then refuse adds.',
    advice: enlarge,
  },
];

/** A bit for each concern that applies. A more serious one has a higher bit. */
export function concernBits(facts: Facts): number {
  return CONCERNS.reduce((bits, concern) => 2 * bits + Number(concern.applies(facts)), 0);
}

export function bitOf(name: string): number {
  return 1 << (CONCERNS.length - 1 - CONCERNS.findIndex((concern) => concern.name === name));
}
