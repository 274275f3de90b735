// Refuses passwords that are on a list of breached ones, or that you have banned yourself.
//
//   bloomery load breached breached.txt --layout fuse --error 0.01% --replace
//   redis-cli BF.ADD banned our-company-name
//   printf 'hunter2\ncorrect horse\n' | node examples/blocklist.js
//
// The long list is known in full, so it is a fuse, and `load` can replace it at any time. Your own
// entries are in a second filter, which that leaves alone.

import readline from 'node:readline';
import { Redis } from 'ioredis';

const redis = new Redis(process.env.BLOOMERY_URL, { maxRetriesPerRequest: 1 });

/** A listed password is always refused, and so is about 1 in 10,000 of the others. A missing list is an error. */
async function isAllowed(password) {
  return Boolean(await redis.call('BF.MATCH', password, 'DENY', 'breached', 'DENY', 'banned'));
}

try {
  for await (const password of readline.createInterface({ input: process.stdin }))
    console.log((await isAllowed(password)) ? 'allowed' : 'refused');
} catch (error) {
  console.error(`cannot check the lists "breached" and "banned": ${error.message}`);
  process.exitCode = 1;
} finally {
  redis.disconnect();
}
