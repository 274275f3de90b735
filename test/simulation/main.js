// `npm run simulate`. See docs/simulation.md.

import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { loadRunner } from './runner.js';
import { sweep } from './sweep.js';

const names = ['seed', 'seeds', 'first', 'jobs', 'mutant', 'released', 'only'];
const { values } = parseArgs({
  options: Object.fromEntries(names.map((name) => [name, { type: 'string' }])),
});
const [seed, count = 100, first, jobs] = names.slice(0, 4).map(wholeNumber);
const options = {
  mutant: values.mutant,
  released: values.released && resolve(values.released),
  only: values.only?.split(','),
};

process.exitCode = (await (seed === undefined ? runMany() : replay())) ? 0 : 1;

async function replay() {
  const { lines, failure } = await (await loadRunner(options))(seed);
  console.log([...lines, failure ?? 'passed'].join('\n'));
  return !failure;
}

async function runMany() {
  const { seeds, simulatedMs, adds, lookups, hazards, failures } = await sweep({
    ...options,
    count,
    first,
    jobs,
  });
  console.log('  seeds  hazard');
  for (const [name, met] of Object.entries(hazards).sort((a, b) => a[1] - b[1]))
    console.log(`${String(met).padStart(7)}  ${name}`);
  for (const failed of failures) console.log(`--seed ${failed.seed}: ${failed.failure}`);
  const unmet = Object.values(hazards).filter((met) => met === 0).length;
  console.log(
    `${seeds} seeds, ${Math.round(simulatedMs / 60_000)} simulated minutes, ${adds} items added, ${lookups} looked up: ${failures.length} failed, ${unmet} hazards never met`,
  );
  return failures.length + unmet === 0;
}

function wholeNumber(name) {
  if (!/^[1-9]\d*$/.test(values[name] ?? '1')) throw new Error(`--${name} takes a whole number`);
  return values[name] && Number(values[name]);
}
