import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { cgroupLimitBytes } from '../../server/system/memory.ts';
import { spawnServer } from '../support/process.js';
import { temporaryDirectory } from '../support/server.js';

const V2 = '30 22 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n';
const v1 = (subtree) =>
  `32 31 0:29 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n35 31 0:32 ${subtree} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n`;
const UNLIMITED_V1 = '9223372036854771712\n';

test.each([
  ['no cgroups', '', '', {}, Infinity],
  [
    'a soft limit alone',
    V2,
    '0::/a/b\n',
    { 'a/b/memory.high': '100\n', 'a/b/memory.max': 'max\n' },
    Infinity,
  ],
  [
    'a hard limit above a soft one',
    V2,
    '0::/a\n',
    { 'a/memory.high': '100\n', 'a/memory.max': '500\n' },
    500,
  ],
  [
    "a parent's limit",
    V2,
    '0::/a/b/c\n',
    { 'a/memory.max': '300\n', 'a/b/c/memory.max': '900\n', 'x/memory.max': '1\n' },
    300,
  ],
  ['a container with its own namespace', V2, '0::/\n', { 'memory.max': '700\n' }, 700],
  [
    "version 1, with a soft limit and a parent's",
    v1('/'),
    '5:cpu:/other\n4:memory:/a/b\n0::/\n',
    {
      'memory/a/memory.limit_in_bytes': '400\n',
      'memory/a/b/memory.limit_in_bytes': UNLIMITED_V1,
      'memory/a/b/memory.soft_limit_in_bytes': '100\n',
    },
    400,
  ],
  [
    'version 1, with a parent out of sight',
    v1('/pod\\040one/box'),
    '4:memory:/pod one/box\n',
    {
      'memory/memory.limit_in_bytes': UNLIMITED_V1,
      'memory/memory.stat': 'cache 5\nhierarchical_memory_limit 600\n',
    },
    600,
  ],
])('the memory limit with %s', (_, mountinfo, cgroup, files, limit) => {
  const root = temporaryDirectory();
  const inCgroups = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
  for (const [name, text] of [
    ['proc/self/mountinfo', mountinfo],
    ['proc/self/cgroup', cgroup],
    ...inCgroups,
  ]) {
    fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
    fs.writeFileSync(path.join(root, name), text);
  }
  expect(cgroupLimitBytes(root)).toBe(limit);
});

test.skipIf(process.platform === 'win32')(
  "Node's own figure, which may be a soft limit, does not cap maxmemory",
  async () => {
    const softLimit = '--import=data:text/javascript,process.constrainedMemory=()=>1e6';
    const { client } = await spawnServer(
      { maxmemory: '100mb' },
      { env: { ...process.env, NODE_OPTIONS: softLimit } },
    );
    expect(await client.call('BF.RESERVE k 0.01 5000000')).toBe('OK');
  },
);
