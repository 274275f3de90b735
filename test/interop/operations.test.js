// Needs Debian's prometheus, chromium and systemd.

import fs from 'node:fs';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { request } from '../support/http.js';
import { freePort, launch, ROOT, run, spawnServer } from '../support/process.js';
import { numbered } from '../support/random.js';
import { temporaryDirectory } from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

const RULES = path.join(ROOT, 'examples/alerts.yml');
const MARKUP = '<img src=x onerror="document.title=1">';

async function startServerInTrouble() {
  const httpPort = await freePort();
  const server = await spawnServer({ 'http-port': httpPort, requirepass: 'sesame' });
  await server.client.pipeline([
    'AUTH sesame',
    ...SAMPLE_FILTERS,
    'BF.RESERVE large 0.01 1000000',
    'BF.CREATE overfull CAPACITY 100 ERROR 0.01 OVERFILL',
    ['BF.MADD', 'overfull', ...numbered('item', 400)],
    ['BF.ADD', MARKUP, 'x'],
    ['BF.ADD', `a"\\\n${'long'.repeat(50)}`, 'x'],
  ]);
  return Object.assign(server, { httpPort });
}

test('promtool accepts the metrics and the rules, and the rules name only metrics that exist', async () => {
  const { httpPort } = await startServerInTrouble();
  const { body } = await request(httpPort, '/metrics', { auth: ':sesame' });
  expect(await run('promtool', ['check', 'metrics'], { input: body })).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect((await run('promtool', ['check', 'rules', RULES])).code).toBe(0);
  for (const name of fs.readFileSync(RULES, 'utf8').match(/bloomery_\w+/g))
    expect(body).toContain(`# TYPE ${name} `);
});

test('Prometheus scrapes the server, and alerts on a filter that is over its rate', async () => {
  const { httpPort } = await startServerInTrouble();
  const [dir, port] = [temporaryDirectory(), await freePort()];
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [RULES],
    scrape_configs: [
      {
        job_name: 'bloomery',
        basic_auth: { username: 'default', password: 'sesame' },
        static_configs: [{ targets: [`127.0.0.1:${httpPort}`] }],
      },
    ],
  };
  fs.writeFileSync(path.join(dir, 'config.yml'), JSON.stringify(config));
  await launch('prometheus', [
    `--config.file=${dir}/config.yml`,
    `--storage.tsdb.path=${dir}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]).printed(/ready to receive web requests/);
  const query = async (expression) =>
    JSON.parse((await request(port, `/api/v1/query?query=${encodeURIComponent(expression)}`)).body)
      .data.result;
  await expect
    .poll(async () =>
      (await query('ALERTS{alertname="BloomeryFilterOverRate"}')).map(({ metric }) => metric.key),
    )
    .toEqual(['overfull']);
  expect((await query('bloomery_filter_items')).map(({ metric }) => metric.key)).toContain(MARKUP);
});

test('systemd-analyze accepts the unit', async () => {
  const result = await run('systemd-analyze', [
    'verify',
    path.join(ROOT, 'examples/bloomery.service'),
  ]);
  expect(result).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('the status page works in Chromium', async () => {
  const server = await startServerInTrouble();
  const origin = `http://127.0.0.1:${server.httpPort}`;
  // With no name resolving, the browser cannot reach anything but the server.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium', args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({
    httpCredentials: { username: 'default', password: 'sesame' },
  });
  const [origins, complaints] = [new Set(), []];
  page.on('request', (sent) => origins.add(new URL(sent.url()).origin));
  page
    .on('console', (message) => complaints.push(message.text()))
    .on('pageerror', (error) => complaints.push(error));
  await page.goto(origin);
  const keys = () => page.locator('tbody bdi').allTextContents();
  expect((await keys())[0]).toBe('overfull');
  expect(await keys()).toContain(MARKUP);
  expect(await page.locator('tbody').first().textContent()).toContain('bloomery rebuild');

  const brightness = async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    return page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  };
  expect((await brightness('light')) - (await brightness('dark'))).toBeGreaterThan(150);
  await page.setViewportSize({ width: 340, height: 700 });
  const rightmost = () =>
    Math.max(
      ...[...document.querySelectorAll('td, th, article, input')].map(
        (each) => each.getBoundingClientRect().right,
      ),
    );
  expect(await page.evaluate(rightmost)).toBeLessThanOrEqual(340);

  await page.getByRole('searchbox').fill('larg');
  await expect.poll(keys).toEqual(['large']);
  await server.client.pipeline(['BF.ADD larger x', 'BF.REBUILD larger BEGIN']);
  await expect.poll(keys).toEqual(['larger', 'large']);
  expect(await page.locator('polyline').getAttribute('points')).toMatch(/\d,\d/);
  expect([[...origins], complaints]).toEqual([[origin], []]);

  await server.kill();
  await expect.poll(() => page.getByRole('alert').isVisible()).toBe(true);
});
