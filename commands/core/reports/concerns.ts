// What can be wrong with a filter, and what to do about it.

import { familyOfType } from '../../../filters/families.ts';
import type { Load } from '../../../filters/filter.ts';
import type { Entry } from '../../../storage/keyspace/entry.ts';
import { formatCount, formatPercent } from './figures.ts';

const MANY_LAYERS = 5;
const NEARLY_FULL = 0.9;
/** A filter at its capacity is meant to be at its rate, and the estimate is not exact. */
const RATE_TOLERANCE = 1.1;

/** `rate` is the estimated one, or 0 where only the counts have been looked at. */
interface Facts {
  readonly entry: Entry;
  readonly load: Load;
  readonly rate: number;
}

export interface Concern {
  readonly name: string;
  /** Whether the log warns of it. */
  readonly isLogged: boolean;
  applies(facts: Facts): boolean;
  problem(facts: Facts): string;
  advice(facts: Facts): string;
}

function enlarge({ entry: { filter }, load }: Facts): string {
  const items = formatCount(
    Number((2 * Math.max(load.fill, 1) * load.initialCapacity).toPrecision(2)),
  );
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
    name: 'full',
    isLogged: true,
    applies: ({ load }) => load.atCapacity === 'refuses' && load.fill >= 1,
    problem: ({ load }) =>
      `It has reached its capacity of ${formatCount(load.initialCapacity)}, and cannot grow to take more.`,
    advice: enlarge,
  },
  {
    name: 'over-rate',
    isLogged: true,
    applies: ({ load, rate }) => rate > RATE_TOLERANCE * (load.askedRate ?? 1),
    problem: ({ load, rate }) =>
      `Its false-positive rate is about ${formatPercent(rate)}, where ${formatPercent(load.askedRate ?? 1)} was asked for.`,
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
    problem: ({ load }) => `It has outgrown its capacity of ${formatCount(load.initialCapacity)}.`,
    advice: enlarge,
  },
  {
    name: 'nearly-full',
    isLogged: false,
    applies: ({ load: { atCapacity, fill } }) =>
      atCapacity === 'refuses' && fill >= NEARLY_FULL && fill < 1,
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
