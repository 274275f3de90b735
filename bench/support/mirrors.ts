// Keeps so many mirrors of one key, in a process of their own, until its input ends.

import { setTimeout as sleep } from 'node:timers/promises';
import { createMirror } from '../../library/mirror/mirror.ts';

const [url, key, count] = process.argv.slice(2);
const mirrors = await Promise.all(
  Array.from({ length: Number(count) }, () => createMirror({ url, key, leaseMs: 5000 })),
);
while (mirrors.some((mirror) => mirror.has('never added'))) await sleep(10);
console.log('ready');
process.stdin.resume().on('end', () => mirrors.map((mirror) => mirror.close()));
