// See docs/simulation.md. `npm run simulate` runs the many seeds.

import { expect, test } from 'vitest';
import { MUTANTS } from './mutants.js';
import { sweep } from './sweep.js';

test('a seed replays exactly, in any process and after any other seed', async () => {
  const [{ digests: alone }, { digests: later, failures }] = await Promise.all([
    sweep({ first: 2, count: 1, jobs: 1 }),
    sweep({ first: 1, count: 2, jobs: 1 }),
  ]);
  expect(failures).toEqual([]);
  expect(later[2]).toBe(alone[2]);
  expect(later[2]).not.toBe(later[1]);
});

test.for(Object.keys(MUTANTS))(
  'it finds %s',
  { tags: 'exhaustive', timeout: 300_000 },
  async (mutant) => {
    const { aim, symptom } = MUTANTS[mutant];
    const { failures } = await sweep({ count: 60, mutant, only: aim, mostFailures: 1, jobs: 1 });
    expect(failures[0]?.failure).toMatch(symptom);
  },
);
