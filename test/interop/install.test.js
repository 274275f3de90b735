// These install from the npm registry, and the git one installs the committed HEAD.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { freePort, launch, ROOT, run } from '../support/process.js';
import { temporaryDirectory } from '../support/server.js';

async function npm(cwd, ...args) {
  const { code, stderr } = await run('npm', args, { cwd });
  expect(code, stderr).toBe(0);
}

const SOURCES = {
  async 'npm pack'(cwd) {
    await npm(ROOT, 'pack', '--pack-destination', cwd);
    return `./${fs.readdirSync(cwd).find((name) => name.endsWith('.tgz'))}`;
  },
  git: () => `git+file://${ROOT}`,
};

test.each(Object.keys(SOURCES))(
  'an install from %s works outside the checkout',
  { timeout: 600_000 },
  async (source) => {
    const cwd = temporaryDirectory();
    fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
    await npm(cwd, 'install', await SOURCES[source](cwd));
    const port = await freePort();
    await launch(path.join(cwd, 'node_modules/.bin/bloomery'), ['--port', port], { cwd }).printed(
      /Ready to accept/,
    );
    expect(await (await connect(port)).pipeline(['BF.ADD k x', 'BF.MEXISTS k x y'])).toEqual([
      1,
      [1, 0],
    ]);
  },
);
