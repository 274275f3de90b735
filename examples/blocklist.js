// Refuses passwords that are on a list of breached ones, or that you have banned yourself.
//
//   bloomery load breached breached.txt --delimiter : --no-header --column 1 \
//     --layout fuse --error 0.01% --replace
//   redis-cli BF.ADD banned our-company-name
//   printf 'hunter2\ncorrect horse\n' | node examples/blocklist.js
//
// Each line of breached.txt is HASH:count, with a password's SHA-1 in upper case. For a list of plain
// passwords, give --format lines in place of the first three options.
//
// The long list is known in full, so it is a fuse, and `load` can replace it at any time. Your own
// entries are in a second filter, which that leaves alone.

import { createHash } from 'node:crypto';
import readline from 'node:readline';
import { Redis } from 'ioredis';

const redis = new Redis(process.env.BLOOMERY_URL, { maxRetriesPerRequest: 1 });

/** A listed password is always refused, and so is about 2 in 10,000 of the others. A missing list is an error. */
async function isAllowed(password) {
  const hash = createHash('sha1').update(password).digest('hex').toUpperCase();
  const isUnlisted = (item) => redis.call('BF.MATCH', item, 'DENY', 'breached', 'DENY', 'banned');
  return (await Promise.all([password, hash].map(isUnlisted))).every(Boolean);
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
