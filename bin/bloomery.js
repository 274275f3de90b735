#!/usr/bin/env node
// npm 12 installs a checkout without building it, and links a command only if its file exists.
// This file always does, so such an install can say what it lacks.

import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const program = new URL('../dist/bloomery.js', import.meta.url);

if (existsSync(program)) {
  await import(program);
} else {
  const checkout = fileURLToPath(new URL('..', import.meta.url));
  process.stderr.write(`bloomery: it has not been built: run "npm ci" in ${checkout}\n`);
  process.exitCode = 1;
}
