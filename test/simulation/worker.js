// Runs the seeds that sweep.js sends.

import { loadRunner } from './runner.js';

const run = await loadRunner(JSON.parse(process.argv[2]));
// Every error reply would take a trace. A replay of the seed has them.
Error.stackTraceLimit = 0;
process.on('message', async (seed) => {
  const { lines: _, ...result } = await run(seed);
  process.send(result);
});
process.send('ready');
