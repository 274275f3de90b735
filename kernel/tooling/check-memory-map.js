const VECTOR_BYTES = 16;

/** Throws unless every scratch region has a size, is aligned, and lies apart from the others and from the payload. */
export function checkMemoryMap(map) {
  const regions = Object.keys(map)
    .filter((name) => name.endsWith('_AT'))
    .map((name) => ({ name, start: map[name], end: map[name] + map[name.replace(/AT$/, 'BYTES')] }))
    .sort((a, b) => a.start - b.start);
  for (const [index, { name, start, end }] of regions.entries()) {
    const next = regions[index + 1];
    const fail = (problem) => {
      throw new Error(`memory-map.ts: ${name} ${problem}`);
    };
    if (!(end > start)) fail('has no size');
    if (start < 0 || start % VECTOR_BYTES !== 0) fail(`is not aligned to ${VECTOR_BYTES} bytes`);
    if (end > map.PAYLOAD) fail(`reaches ${end - map.PAYLOAD} bytes into the payload`);
    if (next && end > next.start) fail(`overlaps ${next.name}`);
  }
}
