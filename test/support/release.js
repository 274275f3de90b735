// The latest release, built from this repository's history, for tests of how it works beside this one.

import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './process.js';

const COMMIT = 'f1dea2e';

/** False in a copy of the project without its history. */
export const hasRelease = spawnSync('git', ['cat-file', '-e', COMMIT], { cwd: ROOT }).status === 0;

/** It is built once, and kept where it finds our dependencies. */
export async function loadRelease() {
  const root = path.join(ROOT, '.releases', COMMIT);
  const program = path.join(root, 'dist/bloomery.js');
  if (!fs.existsSync(program)) {
    fs.mkdirSync(root, { recursive: true });
    execFileSync('git', ['archive', '--output', path.join(root, 'source.tar'), COMMIT], {
      cwd: ROOT,
    });
    execFileSync('tar', ['xf', 'source.tar'], { cwd: root });
    execFileSync('npm', ['run', 'build'], { cwd: root });
  }
  return { root, program, ...(await import(path.join(root, 'dist/index.js'))) };
}
