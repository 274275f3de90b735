import { runSeed } from './cluster/run.js';
import { MUTANTS } from './mutants.js';
import { loadProgram } from './world/program.js';

/** Gives a function from a seed to its result, which lists every hazard, even one that it never met. */
export async function loadRunner({ mutant, released, only } = {}) {
  if (mutant && !MUTANTS[mutant])
    throw new Error(`the mutants are: ${Object.keys(MUTANTS).join(' ')}`);
  const program = await loadProgram({ edits: MUTANTS[mutant]?.edits });
  const earlier = released && (await loadProgram({ root: released }));
  const unmet = Object.fromEntries(program.hazards.map((name) => [name, 0]));
  return async (seed) => {
    const result = await runSeed(seed, program, { released: earlier, only });
    return { ...result, hazards: { ...unmet, ...result.hazards } };
  };
}
