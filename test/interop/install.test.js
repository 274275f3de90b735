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
    expect(exported.stderr).toBe('');
    expect(used.stdout).toBe('true\n');

    const guarded = `require('bloomery').createGuard({ key: 'k', url: 'redis://127.0.0.1:${port}' })
      .then(async (guard) => [console.log(await guard.mayExistMany(['x', 'y'])), guard.close()])`;
    expect((await run(process.execPath, ['-e', guarded], { cwd })).stdout).toBe(
      '[ true, false ]\n',
    );

    for (const file of ['typed.mts', 'typed.cts']) {
      fs.writeFileSync(
        path.join(cwd, file),
        `import { BloomFilter, createGuard } from 'bloomery'; new BloomFilter({ capacity: '1' });
        createGuard({ key: 'k', normalize: (id: number) => String(id) }).then((guard) => guard.add(7));`,
      );
      const flags = ['--noEmit', '--strict', '--module', 'node16'];
      const checked = await run(path.join(ROOT, 'node_modules/.bin/tsc'), [...flags, file], {
        cwd,
      });
      expect(checked.stdout.trim()).toMatch(
        /^typed.*Type 'string' is not assignable to type 'number'.$/,
      );
    }
  },
);

/** The commands of the README's block that installs from a checkout. */
function readmeSteps() {
  const blocks = fs.readFileSync(path.join(ROOT, 'README.md'), 'utf8').split('```');
  const lines = blocks
    .find((block) => block.startsWith('sh') && block.includes('--global'))
    .split('\n');
  return lines
    .map((line) => line.replace(/#.*/, '').trim())
    .filter((line) => /^npm (ci|install)/.test(line));
}

test.each([10, 11, 12])(
  "the README's steps install the program with npm %i",
  { timeout: 600_000 },
  async (version) => {
    const [tools, clone, prefix] = [
      temporaryDirectory(),
      temporaryDirectory(),
      temporaryDirectory(),
    ];
    await npm(tools, 'install', '--prefix', tools, `npm@${version}`);
    await run('git', ['clone', ROOT, clone]);
    const PATH = [
      path.join(tools, 'node_modules/.bin'),
      path.join(prefix, 'bin'),
      process.env.PATH,
    ].join(path.delimiter);
    const shell = (line) =>
      run('sh', ['-c', line], {
        cwd: clone,
        env: { ...process.env, PATH, npm_config_prefix: prefix },
      });
    expect((await shell('npm --version')).stdout).toMatch(new RegExp(`^${version}\\.`));

    // npm 12 runs no build, so skipping the first step must fail visibly.
    const hasty = await shell('npm install --global . && bloomery --version');
    expect(hasty.code).not.toBe(0);
    if (version === 12) expect(hasty.stderr).toContain('run "npm ci"');

    const installed = await shell([...readmeSteps(), 'bloomery plan --capacity 1k'].join(' && '));
    expect(installed, installed.stderr).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('multiblock32'),
    });
  },
);
