// Runs many seeds, in a few processes.

import { fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { range } from '../support/random.js';

/** A loop that never waits cannot be noticed from within the simulation. */
const LONGEST_SEED_MS = 60_000;

/**
 * Resolves to the sum of the seeds' results. `mutant` is a name from mutants.js, and `released` the
 * built checkout of a release to upgrade from. It stops once it has `mostFailures`.
 */
export async function sweep({
  first = 1,
  count,
  mutant,
  released,
  only,
  mostFailures = 20,
  jobs = availableParallelism(),
}) {
  const total = {
    seeds: 0,
    simulatedMs: 0,
    adds: 0,
    lookups: 0,
    hazards: {},
    digests: {},
    failures: [],
  };
  let next = first;
  const nextSeed = () =>
    next < first + count && total.failures.length < mostFailures ? next++ : undefined;
  const add = ({ seed, failure, simulatedMs, counts, hazards, digest }) => {
    total.digests[seed] = digest;
    total.seeds++;
    for (const [name, more] of Object.entries({ simulatedMs, ...counts })) total[name] += more;
    for (const [name, times] of Object.entries(hazards))
      total.hazards[name] = (total.hazards[name] ?? 0) + Math.sign(times);
    if (failure) total.failures.push({ seed, failure: failure.split('\n')[0] });
  };
  await Promise.all(range(jobs, () => work({ mutant, released, only }, nextSeed, add)));
  return total;
}

function work(options, nextSeed, onResult) {
  const worker = fork(join(import.meta.dirname, 'worker.js'), [JSON.stringify(options)], {
    // A run makes garbage quickly, and little of it lives long.
    execArgv: [
      '--max-semi-space-size=32',
      '--initial-old-space-size=256',
      '--max-old-space-size=1024',
      '--no-warnings',
    ],
  });
  let seed;
  const watchdog = setTimeout(() => worker.kill('SIGKILL'), LONGEST_SEED_MS);
  worker.on('message', (result) => {
    if (result !== 'ready') onResult(result);
    watchdog.refresh();
    seed = nextSeed();
    if (seed === undefined) worker.disconnect();
    else worker.send(seed);
  });
  return new Promise((resolve, reject) =>
    worker.on('exit', (code) => {
      clearTimeout(watchdog);
      if (code === 0) resolve();
      else reject(new Error(`a worker has hung or failed, at seed ${seed}`));
    }),
  );
}
