// The same calls, through the product's client, to Debian's etcd and to the simulation's model of it.

import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Etcd } from '../../client/cluster/etcd.ts';
import { EtcdModel } from '../simulation/world/etcd.js';
import { startEtcd } from '../support/cluster.js';
import { run } from '../support/process.js';
import { temporaryDirectory } from '../support/server.js';

function clientOf(url) {
  const etcd = new Etcd({ urls: [url] }, '/test/');
  onTestFinished(() => etcd.close());
  return etcd;
}

async function etcdctl(url, ...args) {
  const { code, stdout, stderr } = await run('etcdctl', ['--endpoints', url, ...args]);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** `isolate` cuts the leader off, and gives what ends that with an election. `backUp` gives what restores. */
async function startReal(size = 1) {
  // A leader notices that it is alone only after this long.
  const members = await startEtcd(size, size > 1 ? { 'election-timeout': 4000 } : {});
  const urls = members.map(({ url }) => url).join();
  const states = JSON.parse(await etcdctl(urls, 'endpoint', 'status', '-w', 'json'));
  const { Endpoint: url } = states.find(({ Status }) => Status.leader === Status.header.member_id);
  const others = members.filter((member) => member.url !== url);
  const signalOthers = (signal) => others.map(({ process }) => process.child.kill(signal));
  const elect = async () => {
    signalOthers('SIGCONT');
    const lines = (await etcdctl(url, 'member', 'list')).split('\n');
    await etcdctl(
      url,
      'move-leader',
      lines.find((line) => line.includes(others[0].url)).split(',')[0],
    );
  };
  const backUp = async () => {
    const [file, restored] = ['etcd.db', 'data'].map((name) =>
      path.join(temporaryDirectory(), name),
    );
    await etcdctl(url, 'snapshot', 'save', file);
    return async () => {
      await etcdctl(url, 'snapshot', 'restore', file, '--data-dir', restored);
      return clientOf((await startEtcd(1, { 'data-dir': restored }))[0].url);
    };
  };
  return { etcd: clientOf(url), isolate: () => signalOthers('SIGSTOP') && elect, backUp };
}

async function startModel() {
  const server = http.createServer(async (request, response) => {
    const name = request.url.slice('/v3/'.length);
    model.handle('member', name, await json(request), (reply) => {
      response[name === 'watch' ? 'write' : 'end'](JSON.stringify(reply));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const model = new EtcdModel({
    nowMs: () => performance.now(),
    after: (ms, work) => server.listening && setTimeout(work, ms),
  });
  const etcd = clientOf(`http://127.0.0.1:${server.address().port}`);
  const backUp = () => {
    const backup = model.backUp();
    return () => model.restore(backup) ?? etcd;
  };
  return { etcd, isolate: () => model.depose('member'), backUp };
}

const itemsOf = async (etcd) => Object.fromEntries((await etcd.read()).items);
const item = (value, revision, lease = '0') => ({ value, revision, lease });

describe.each([
  ['etcd', startReal],
  ['the model', startModel],
])('%s', (_, start) => {
  test('makes all of a transaction or none, with one revision', async () => {
    const { etcd } = await start();
    expect(await etcd.change({ a: 0 }, { a: { value: '1' }, b: { value: '1' } })).toBe(true);
    expect(await etcd.change({ a: 2, b: 0 }, { c: { value: '1' } })).toBe(false);
    expect(await etcd.change({}, { missing: undefined })).toBe(true);
    expect(await etcd.change({ a: 2, c: 0 }, { a: { value: '1' } })).toBe(true);
    expect(await itemsOf(etcd)).toEqual({ a: item('1', 3), b: item('1', 2) });
    expect(await etcd.change({ b: 2 }, { b: undefined })).toBe(true);
    expect(await etcd.change({ b: 0 }, { b: { value: '2' } })).toBe(true);
    expect(await itemsOf(etcd)).toEqual({ a: item('1', 3), b: item('2', 5) });
  });

  test("deletes a lease's keys when it is revoked, and never before it has run out", async () => {
    const { etcd } = await start();
    const long = await etcd.grant(60);
    await etcd.change({}, { a: { value: '1', lease: long }, moved: { value: '1', lease: long } });
    await etcd.change({}, { moved: { value: '2' } });
    expect(await itemsOf(etcd)).toEqual({ a: item('1', 2, long), moved: item('2', 3) });
    expect(await etcd.keepAlive(long)).toMatchObject({ seconds: 60 });
    await etcd.revoke(long);
    expect(await etcd.keepAlive(long)).toMatchObject({ seconds: 0 });
    await expect(etcd.revoke(long)).rejects.toThrow('requested lease not found');
    const late = etcd.change({}, { a: { value: '1', lease: long }, moved: undefined });
    await expect(late).rejects.toThrow('requested lease not found');

    const short = await etcd.grant(2);
    await etcd.change({}, { b: { value: '1', lease: short } });
    const askedAtMs = performance.now();
    await etcd.keepAlive(short);
    await expect.poll(() => itemsOf(etcd)).toEqual({ moved: item('2', 3) });
    expect(performance.now() - askedAtMs).toBeGreaterThanOrEqual(2000);
  });

  test('tells a watch of its start, and of each change', async () => {
    const { etcd } = await start();
    const stop = new AbortController();
    let calls = 0;
    const watching = etcd.watch(() => calls++, stop.signal);
    await expect.poll(() => calls).toBeGreaterThan(0);
    const before = calls;
    await etcd.change({}, { a: { value: '1' } });
    await expect.poll(() => calls).toBeGreaterThan(before);
    stop.abort();
    await expect(watching).rejects.toThrow();
  });

  test('renews leases, and serves no read, on a leader without a majority', async () => {
    const { etcd, isolate } = await start(3);
    const lease = await etcd.grant(60);
    const { raftTerm } = await etcd.read();
    const elect = isolate();
    expect(await etcd.keepAlive(lease)).toEqual({ seconds: 60, raftTerm });
    await expect(etcd.read()).rejects.toThrow('it has not replied');
    await elect();
    await expect.poll(async () => Number((await etcd.read()).raftTerm)).toBeGreaterThan(+raftTerm);
    expect(await etcd.keepAlive(lease)).toMatchObject({ seconds: 60 });
  });

  test('goes back to the keys, leases and revisions of a backup', async () => {
    const { etcd, backUp } = await start();
    const lease = await etcd.grant(60);
    await etcd.change({}, { a: { value: '1', lease } });
    const restore = await backUp();
    await etcd.change({}, { b: { value: '1' } });
    await etcd.revoke(lease);
    const restored = await restore();
    await restored.change({}, { c: { value: '1' } });
    expect(await itemsOf(restored)).toEqual({ a: item('1', 2, lease), c: item('1', 3) });
    expect(await restored.keepAlive(lease)).toMatchObject({ seconds: 60 });
  });
});
