import fs from 'node:fs';
import { fixture } from './server.js';

/** The rows of a file recorded from RedisBloom. */
export function readRows(name) {
  return fs
    .readFileSync(fixture(`redisbloom/${name}`), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

export function readCases(name) {
  const cases = [];
  for (const row of readRows(name)) {
    if (row.case) cases.push({ name: row.case, steps: [] });
    else cases.at(-1).steps.push(row);
  }
  return cases;
}
