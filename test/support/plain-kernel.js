// Puts a kernel that was compiled without our transforms in the place of the built one.

import { vi } from 'vitest';

vi.mock('../../kernel/boundary/module.ts', async () => {
  const { compileKernel } = await import('../../kernel/tooling/compile.js');
  return { compiledModule: new WebAssembly.Module((await compileKernel([])).wasm) };
});
