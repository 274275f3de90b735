import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { instantiate } from './exports.generated.js';

/** The functions of kernel/assembly/. The build writes their types from the compiled module. */
export type KernelFunctions = Awaited<ReturnType<typeof instantiate>>;

export const compiledModule = new WebAssembly.Module(
  readFileSync(createRequire(import.meta.url).resolve('#kernel.wasm')),
);
