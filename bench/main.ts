import os from 'node:os';
import { parseArgs } from 'node:util';
import { benchFootprint } from './footprint.ts';
import { benchPersistence } from './persistence.ts';
import { isPinned, Target } from './support/targets.ts';
import { benchThroughput } from './throughput.ts';
import { FURTHER_WORKLOADS, HEADLINE_WORKLOADS } from './workloads.ts';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    peer: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    only: { type: 'string', default: '' },
  },
});
const rounds = Number(values.rounds);
const [peerHost, peerPort] = values.peer?.split(':') ?? [];
const peer = values.peer ? new Target(peerHost, Number(peerPort)) : undefined;

const SUITES: Record<string, () => Promise<unknown>> = {
  throughput: () =>
    benchThroughput(
      [...HEADLINE_WORKLOADS, ...FURTHER_WORKLOADS].filter(({ name }) =>
        new RegExp(values.only).test(name),
      ),
      peer,
      rounds,
    ),
  footprint: () => benchFootprint(rounds),
  persistence: () => benchPersistence(rounds),
};

console.log(
  `${os.cpus().length} × ${os.cpus()[0].model}, Node ${process.versions.node}, ${isPinned ? 'server on core 0 and load on core 1' : 'not pinned to cores'}`,
);
for (const name of positionals) await SUITES[name]();
await peer?.stop();
