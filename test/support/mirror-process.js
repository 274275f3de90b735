// A mirror of the key "k" in a process of its own. For each line of input it prints 1 or 0.

import { createInterface } from 'node:readline';
import { createMirror } from 'bloomery';

const mirror = await createMirror({
  url: process.argv[2],
  key: 'k',
  leaseMs: Number(process.argv[3]),
});
for await (const item of createInterface({ input: process.stdin }))
  console.log(Number(mirror.has(item)));
await mirror.close();
