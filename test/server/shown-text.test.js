// How filters, and the text that clients choose, are shown to people.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { setUp } from '../support/cli.js';
import { request, scrape } from '../support/http.js';
import { freePort } from '../support/process.js';
import { numbered } from '../support/random.js';
import { temporaryDirectory } from '../support/server.js';

const bytesOf = (text) => Buffer.from(text).toString('latin1');
const textOf = (bytes) => Buffer.from(bytes, 'latin1').toString();

async function startWithHttp(settings) {
  const httpPort = await freePort();
  return { httpPort, ...(await setUp({ 'http-port': httpPort, ...settings })) };
}

test.each(['', ' --parts 2'])('a fuse is shown as one, and keeps its family%s', async (parts) => {
  const { client, httpPort, run } = await startWithHttp();
  await run(`load k - --layout fuse${parts}`, numbered('item', 50).join('\n'));
  expect(await client.map('FILTERHEALTH k')).toMatchObject({ family: 'bloom', kind: 'fuse' });
  expect((await run('info k')).stdout).toMatch(/Kind .* Target rate .*\nk +0 +fuse /);
  expect((await request(httpPort, '/')).body).toMatch(/>Target rate<.*>fuse</s);
});

test('no two keys share a series, and ordinary keys keep their labels', async () => {
  const { client, httpPort } = await startWithHttp();
  const labels = async () =>
    Object.keys(await scrape(httpPort)).flatMap(
      (name) => /^bloomery_filter_bytes.*key="(.*)"/.exec(name)?.slice(1) ?? [],
    );
  await client.pipeline(['BF.CREATE p PARTS 2', ['BF.ADD', '\xff', 'x']]);
  // Each round adds the keys that are spelled as the others are shown.
  for (let round = 0; round < 3; round++) {
    const keys = (await labels()).map((label) => JSON.parse(`"${label}"`));
    await client.pipeline(keys.map((key) => ['BF.ADD', key, 'x']));
  }
  await client.pipeline(['"a"', 'a\\xff'].map((key) => ['BF.ADD', key, 'x']));
  expect(await labels()).toHaveLength(14);
  expect(await labels()).toEqual(expect.arrayContaining(['\\"a\\"', 'a\\\\xff']));
});

test('invisible characters are escaped in the log, on the page and by the CLI', async () => {
  const key = 'é\u202e\u2066\u200b\u009b\x1b\u{e0041}';
  const shown = String.raw`é\u202e\u2066\u200b\u009b\u001b\udb40\udc41`;
  const logfile = path.join(temporaryDirectory(), 'log');
  const { client, httpPort, run } = await startWithHttp({ logfile, loglevel: 'warning' });
  await client.pipeline([['BF.RESERVE', bytesOf(key), 0.01, 10]]);
  const { stdout: loaded } = await run(`load ${key} -`, numbered('item', 50).join('\n'));
  const log = () => fs.readFileSync(logfile, 'utf8');
  await expect.poll(log, { timeout: 20_000 }).toContain('outgrown');
  const json = textOf((await run(`info ${key} --json`)).stdout);
  expect(JSON.parse(json).key).toBe(key);
  for (const text of [
    log(),
    json,
    textOf(loaded),
    textOf((await run('info')).stdout),
    (await run(`info ${key}x`)).stderr,
    (await request(httpPort, `/?q=${encodeURIComponent('\u202e')}`)).body,
  ]) {
    expect.soft(text).toContain(shown);
    expect.soft(text).not.toMatch(/(?!\n)[\p{Cc}\p{Cf}]/u);
  }
});
