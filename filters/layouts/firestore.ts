import type { Layout } from './layout.ts';
import { redisClassic } from './redis-classic.ts';

/** Firestore's existence filter: double hashing over MD5, in any number of bits. */
export const firestore: Layout<'firestore'> = {
  ...redisClassic,
  name: 'firestore',
  hash: (kernel, items, origin) => kernel.md5Hash(items, origin),
  foreign: { unitBits: 1 },
};
