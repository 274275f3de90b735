// Once an add is acknowledged, no holder of a lease says 0 for that item, whatever happens to whom.

import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { launch, ROOT, spawnServer } from '../support/process.js';
import { range, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';

const LEASE_MS = 300;
const PATIENT = { timeout: 60_000, interval: 20 };

/** A holder has a process, and `ask`, which gives 0 only if it says "absent". */
function startMirror(port) {
  const script = path.join(ROOT, 'test/support/mirror-process.js');
  const running = launch(process.execPath, [script, `redis://127.0.0.1:${port}`, LEASE_MS]);
  const lines = createInterface({ input: running.child.stdout })[Symbol.asyncIterator]();
  const ask = async (item) => {
    running.child.stdin.write(`${item}\n`);
    return Number((await lines.next()).value);
  };
  return { running, ask };
}

async function startReplica(port, settings = {}) {
  const running = await spawnServer({
    replicaof: `127.0.0.1 ${port}`,
    'replica-lease-ms': LEASE_MS,
    ...settings,
  });
  return { running, ask: (item) => running.client.call('BF.EXISTS k', item).catch(() => 'lost') };
}

async function chaos(seed, rounds) {
  const random = seeded(seed);
  let primary = await spawnServer();
  const { port, dir } = primary;
  await primary.client.call('BF.RESERVE k 0.0000001 1000');
  const proxies = await Promise.all(range(2, () => startProxy(port)));
  const holders = [startMirror(proxies[0].port), await startReplica(proxies[1].port)];
  const { port: replicaPort, dir: replicaDir } = holders[1].running;
  // The third holds a lease that the replica passes on.
  proxies.push(await startProxy(replicaPort));
  holders.push(startMirror(proxies[2].port));
  const restart = [
    () => startMirror(proxies[0].port),
    () => startReplica(proxies[1].port, { port: replicaPort, dir: replicaDir }),
    () => startMirror(proxies[2].port),
  ];

  const [checks, wrong] = [[], []];
  const check = (item) => {
    for (const [holder, { ask }] of holders.entries())
      checks.push(ask(item).then((reply) => reply === 0 && wrong.push({ item, holder })));
  };
  let isRunning = true;
  let nextItem = 0;
  // Both writers add the same item, so one of them repeats an add that is still in flight.
  const writing = (async () => {
    let writers = [];
    while (isRunning) {
      const item = `item${nextItem++}`;
      try {
        if (writers.length === 0) writers = [await connect(port), await connect(port)];
        await Promise.all(
          writers.map(async (writer) => {
            const [reply] = await writer.call('BF.INSERT k NOCREATE ITEMS', item);
            if (typeof reply === 'number') check(item);
          }),
        );
      } catch {
        writers = [];
        await sleep(10);
      }
    }
  })();

  const pause = () => sleep(random.pick([0.3, 1.5]) * LEASE_MS);
  const freeze = async ({ child }) => {
    child.kill('SIGSTOP');
    await pause();
    child.kill('SIGCONT');
  };
  const troubles = [
    (holder) => freeze(holders[holder].running),
    async (holder) => {
      await holders[holder].running.kill();
      holders[holder] = await restart[holder]();
    },
    async (holder) => {
      proxies[holder].stall();
      await pause();
      proxies[holder].flow();
    },
    async (holder) => {
      proxies[holder].cut();
      await pause();
      proxies[holder].isCut = false;
    },
    () => freeze(primary),
    // The holders do not hear of the kill, and so go on using their leases.
    async () => {
      for (const proxy of proxies) proxy.stall();
      await primary.kill();
      primary = await spawnServer({ port, dir });
      await pause();
      for (const proxy of proxies) proxy.flow();
    },
  ];
  for (const round of range(rounds)) {
    // Each trouble begins with every lease held, or "never says 0" would be easy.
    for (const holder of range(3))
      await expect.poll(() => holders[holder].ask('never added'), PATIENT).toBe(0);
    const before = checks.length;
    await expect.poll(() => checks.length, PATIENT).toBeGreaterThan(before + 30);
    await troubles[round % troubles.length](random.below(3));
  }
  isRunning = false;
  await writing;
  await Promise.all(checks);
  expect(wrong.slice(0, 5)).toEqual([]);
}

test('the promise holds while holders and the primary are frozen, killed and cut off', () =>
  chaos(1, 6));

test('the same holds over a longer run', { tags: ['exhaustive'], timeout: 400_000 }, () =>
  chaos(2 + Number(process.env.SEED ?? 0), 24),
);
