import fs from 'node:fs';
import path from 'node:path';
import asc from 'assemblyscript/asc';
import { checkMemoryMap } from './check-memory-map.js';
import InlineAll from './inline-all.js';
import RotateLoops from './rotate-loops.js';

const KERNEL = path.join(import.meta.dirname, '..');

/** These only make the kernel faster. The exhaustive tests also run on one that is built without them. */
const TRANSFORMS = [InlineAll, RotateLoops];

/** Compiles kernel/assembly/. Returns the module's bytes, and TypeScript's declarations of its functions. */
export async function compileKernel(transforms = TRANSFORMS) {
  const map = await readMemoryMap();
  checkMemoryMap(map);
  const layouts = fs.readdirSync(path.join(KERNEL, 'assembly/layouts'));
  const files = {};
  const { error, stderr } = await asc.main(
    [
      ...['assembly/index.ts', ...layouts.map((name) => `assembly/layouts/${name}`)],
      ...['--baseDir', KERNEL, '--outFile', 'kernel.wasm', '--bindings', 'raw'],
      ...['--runtime', 'stub', '--importMemory', '--noExportMemory', '--enable', 'simd'],
      ...[
        '--memoryBase',
        map.COMPILER_DATA_AT,
        '--lowMemoryLimit',
        map.COMPILER_DATA_AT + map.COMPILER_DATA_BYTES,
      ],
      ...['--optimizeLevel', 3, '--shrinkLevel', 0, '--noAssert'],
      // It warns that JavaScript cannot pass a vector to a helper, which it never does.
      ...['--disableWarning', 112],
    ].map(String),
    {
      transforms,
      writeFile(name, contents) {
        files[name] = contents;
      },
    },
  );
  if (error) throw new Error(`the kernel does not compile:\n${stderr}`, { cause: error });
  return { wasm: files['kernel.wasm'], declarations: files['kernel.d.ts'] };
}

/** The map has no types and no imports, so it is JavaScript too. */
function readMemoryMap() {
  const source = fs.readFileSync(path.join(KERNEL, 'boundary/memory-map.ts'));
  return import(`data:text/javascript;base64,${source.toString('base64')}`);
}
