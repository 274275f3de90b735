import { LAYOUTS } from '../../filters/layouts/index.ts';
import { fill } from './load.ts';
import type { Target } from './targets.ts';

const ITEMS = 50_000;

/**
 * Uses every kind of filter, and makes memory grow and shrink. V8 specialises code for what it has
 * seen, so a fresh process would be faster than one that has been put to real use.
 */
export async function exercise(server: Target): Promise<void> {
  const creations = [
    ...LAYOUTS.map(({ name }) => `BF.CREATE used CAPACITY ${ITEMS / 4} LAYOUT ${name}`),
    'BF.CREATE used CAPACITY 1000 KEEP',
    'BF.CREATE used CAPACITY 1000 WINDOW 1',
    'BF.RESERVE used 0.01 1000000000',
    'CF.CREATE used CAPACITY 1000 ERROR 0.01',
    'CF.RESERVE used 100000',
  ];
  for (const creation of creations) {
    const prefix = creation.slice(0, 2);
    await server.call(creation);
    await fill(server, [`${prefix}.INSERT`, 'used', 'ITEMS'], ITEMS);
    await fill(server, [`${prefix}.MEXISTS`, 'used'], ITEMS);
    for (const line of [
      `${prefix}.ADD used x`,
      `${prefix}.EXISTS used x`,
      `${prefix}.INFO used`,
      'EXPIRE used 100',
      'DEL used',
    ])
      await server.call(line);
  }
  for (const line of [
    'KMER.RESERVE used 0.01 1000',
    `KMER.ADD used ${'GATTACA'.repeat(9)}`,
    'COPY used copy',
    'SCAN 0',
    'COMMAND DOCS',
    'SAVE',
    'FLUSHALL',
  ]) {
    await server.call(line);
  }
}
