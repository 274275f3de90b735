// Bundles the product's source, with ioredis, and loads it on the simulated platform.

import { join, relative } from 'node:path';
import { compileFunction } from 'node:vm';
import { rolldown } from 'rolldown';
import { platform } from './platform.js';
import { World } from './world.js';

const PROJECT = join(import.meta.dirname, '../../..');

const ENTRY = `
  export { Server } from './server/server.ts';
  export { configure } from './server/config/sources.ts';
  export { createGuard } from './library/guard/guard.ts';
  export { createMirror } from './library/mirror/mirror.ts';
  export { has } from './library/lookups.ts';
  export { init } from './cli/cluster/init.ts';
  export { failover } from './cli/cluster/failover.ts';
  export { drain, rebalance } from './cli/cluster/rebalance.ts';`;

const TESTER_ENTRY = `
  export { Connection } from './client/connection.ts';
  export { encodeCommand } from './protocol/command-writer.ts';
  export { parsePartKey } from './filters/parts/names.ts';
  export { slotOfKey } from './protocol/slots.ts';`;

/** Each node would otherwise take dozens of large memories, and each of those brings a full collection. */
const SMALL_ARENAS = [
  'kernel/memory/shared-arenas.ts',
  'ARENA_BYTES = 16 * 1024 * 1024',
  'ARENA_BYTES = 64 * 1024',
];

const REPLACED_FILES = {
  // The garbage collector is not simulated, so nothing may ask for it or wait for it.
  'kernel/memory/reclaim.ts': `
    export const v8State = {}, uncollectedBytes = () => 0;
    export const collectGarbageSoon = () => {}, collectGarbageNow = () => {}, collectIfGrown = () => {};`,
  'client/hazard.ts': 'export const hazard = (name, isMet) => (isMet && countHazard(name), isMet);',
};

/**
 * `root` is a built checkout, by default this one. Each edit is a file, a text in it, and what to
 * put in its place. The result has the exports above, and the names of the source's `hazards`.
 */
export async function loadProgram({ root = PROJECT, edits: given = [] } = {}) {
  const edits = [SMALL_ARENAS, ...given];
  const entry = join(root, 'simulated.js');
  const unmade = new Set(edits);
  const hazards = new Set();
  const plugin = {
    name: 'simulation',
    resolveId: (id) => (id === entry ? id : undefined),
    load: (id) =>
      id === entry
        ? ENTRY + (root === PROJECT ? TESTER_ENTRY : '')
        : REPLACED_FILES[relative(root, id)],
    transform(source, id) {
      for (const [, , name] of source.matchAll(/\bhazard\(\s*(['"])(.*?)\1/g)) hazards.add(name);
      const own = edits.filter(
        ([file, text]) => file === relative(root, id) && source.includes(text),
      );
      for (const edit of own) unmade.delete(edit);
      return own.reduce((code, [, text, edited]) => code.replace(text, edited), source);
    },
  };
  const bundle = await rolldown({
    input: entry,
    platform: 'node',
    plugins: [plugin],
    logLevel: 'silent',
  });
  const { output } = await bundle.generate({ format: 'cjs', codeSplitting: false });
  await bundle.close();
  for (const [file, text] of unmade) throw new Error(`${file} no longer has: ${text}`);

  const exports = {};
  const scope = {
    ...platform(() => World.running, root),
    countHazard: (name) => World.running.countHazard(name),
    __filename: entry,
    exports,
  };
  compileFunction(output[0].code, Object.keys(scope), { filename: entry })(...Object.values(scope));
  return { ...exports, hazards: [...hazards] };
}
