// Start-up time and memory.

import { setTimeout as sleep } from 'node:timers/promises';
import { createDefaultFilters } from './support/bulk.ts';
import { fill } from './support/load.ts';
import { figure, median, millions, table } from './support/report.ts';
import { NO_PERSISTENCE, scratchDirectory, startBloomery } from './support/targets.ts';

const SMALL_FILTERS = 1e6;

export async function benchFootprint(rounds: number): Promise<void> {
  const row = table('Start-up and memory', ['measure', 'value']);
  const startsMs: number[] = [];
  const idleBytes: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const startMs = performance.now();
    const server = await startBloomery([], scratchDirectory(), '0,1');
    startsMs.push(performance.now() - startMs);
    await sleep(500);
    idleBytes.push(await server.residentBytes());
    await server.stop();
  }
  row('start to first reply', `${figure(median(startsMs))} ms`);
  row('resident when idle', `${millions(median(idleBytes))} MB`);

  const server = await startBloomery(NO_PERSISTENCE);
  await fill(server, ['BF.MADD', 'warm'], 1e6);
  const warmBytes = await server.residentBytes();
  await server.call('BF.RESERVE large 0.01 500000000');
  await fill(server, ['BF.MADD', 'large'], 2e6);
  const arrayBytes = Number(await server.call('BF.INFO large SIZE'));
  const extra = ((await server.residentBytes()) - warmBytes) / arrayBytes - 1;
  row(`a ${millions(arrayBytes)} MB filter, beyond its array`, `${(100 * extra).toFixed(1)}%`);

  await server.call('FLUSHALL');
  await createDefaultFilters(server, SMALL_FILTERS);
  row('resident with a million default filters', `${millions(await server.residentBytes())} MB`);
  await server.stop();
}
