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

    const exported = await run(
      path.join(cwd, 'node_modules/.bin/bloomery'),
      ['export', 'k', 'file', '--url', `redis://127.0.0.1:${port}`],
      { cwd },
    );
    const script =
      "import { BloomFilter } from 'bloomery'; import fs from 'fs'; console.log(BloomFilter.from(fs.readFileSync('file')).has('x'))";
    const used = await run(process.execPath, ['--input-type=module', '-e', script], { cwd });
    expect([exported.stderr, used.stdout]).toEqual(['', 'true\n']);

    fs.writeFileSync(
      path.join(cwd, 'typed.mts'),
      "import { BloomFilter } from 'bloomery'; new BloomFilter({ capacity: '1' });",
    );
    const checked = await run(
      path.join(ROOT, 'node_modules/.bin/tsc'),
      ['--noEmit', '--strict', '--module', 'nodenext', 'typed.mts'],
      { cwd },
    );
    expect(checked.stdout.trim()).toMatch(
      /^typed.mts.*Type 'string' is not assignable to type 'number'.$/,
    );
  },
);
