import { getHeapStatistics } from 'node:v8';

const MIB = 1024 * 1024;
/** The largest young generation that V8 gives itself, up to Node 22 and after. */
const YOUNG_BYTES = (Number.parseInt(process.versions.v8, 10) < 13 ? 48 : 192) * MIB;

/**
 * The part of V8's heap that lasting objects can fill. The limit that V8 reports also counts the
 * young generation, which is nearly half of a small heap in Node 24.
 */
export function oldSpaceBytes(
  flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' '),
  limitBytes = getHeapStatistics().heap_size_limit,
): number {
  const given = [...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].at(-1)?.[1];
  if (Number(given) > 0) return Math.min(limitBytes, Number(given) * MIB);
  // On a small machine V8 makes both generations smaller.
  return Math.max(limitBytes - YOUNG_BYTES, limitBytes * 0.75);
}
