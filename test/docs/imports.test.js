import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, run } from '../support/process.js';
import { temporaryDirectory } from '../support/server.js';

test.each([
  [
    { 'server/a/x.ts': '../b/y.ts', 'server/b/y.ts': '../z.ts', 'server/z.ts': './a/x.ts' },
    'each other',
  ],
  [{ 'storage/x.ts': '../engine/y.ts' }, 'point down'],
  [{ 'filters/x.ts': '../kernel/memory/heap.ts' }, 'kernel/index.ts'],
  [{ 'commands/bloom/x.ts': '../../engine/session/host.ts' }, 'sees its call'],
])('the linter refuses the imports %j', async (imports, reason) => {
  const root = temporaryDirectory();
  for (const [file, target] of Object.entries(imports)) {
    fs.mkdirSync(path.dirname(path.join(root, file)), { recursive: true });
    fs.writeFileSync(path.join(root, file), `import type { T } from '${target}';`);
  }
  const { code, stderr } = await run(process.execPath, [
    path.join(ROOT, 'tools/check-imports.js'),
    root,
  ]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(reason)]);
});
