// One seed: a cluster under load, faults for a while, and then the checks that all is well again.

import { range } from '../../support/random.js';
import { World } from '../world/world.js';
import { Cluster } from './cluster.js';
import { loseShard, replaceNodes, restoreEtcd, restoreSnapshots } from './disasters.js';
import { Faults } from './faults.js';
import { isTidy, watchInvariants } from './invariants.js';
import { Workload } from './workload.js';

const FAULTY_MS = 12_000;

/** What a run may have besides faults, and the share of the seeds that have it. */
const EVENTS = {
  outsider: 0.3,
  moves: 0.4,
  handovers: 0.3,
  replaceNodes: 0.05,
  restoreEtcd: 0.08,
  restoreSnapshots: 0.04,
  loseShard: 0.04,
};

/**
 * Resolves to what happened, with a `failure` if a check did not hold. With a `released` program, the
 * nodes start with that and are upgraded under load, and the guards and mirrors keep it. `only` names the
 * faults and events, which the seed otherwise chooses.
 */
export async function runSeed(seed, program, { released, only } = {}) {
  const world = new World(seed);
  const result = { seed };
  // A released guard disconnects once for each error reply.
  if (released) world.knownWarning = 'MaxListenersExceededWarning';
  await world
    .run(() => simulate(world, program, { released, only }, result))
    .catch((error) => {
      result.failure = error.stack ?? String(error);
    });
  const { lines, hazards, nowMs, scheduler } = world;
  return { ...result, lines, hazards, simulatedMs: nowMs, digest: scheduler.digest };
}

async function simulate(world, program, { released, only }, result) {
  const { pick } = world.random;
  const cluster = new Cluster(world, released ?? program, {
    'command-slice-ms': pick([0, 2]),
    'cluster-sync-timeout-ms': pick([300, 1000]),
    appendfsync: pick(['everysec', 'always']),
  });
  await cluster.start(pick([{ a: 2, b: 2 }, { a: 2, b: 1 }, { a: 3, b: 1 }, { a: 2 }]));
  const etcdBackup = world.etcd.backUp();
  const workload = new Workload(cluster, program, released);
  const faults = new Faults(cluster, workload);
  const plan = planOf(world, Object.keys(faults.all), only);
  if (plan.outsider && !released) cluster.addOutsider(pick(cluster.members));
  result.counts = workload.counts;
  watchInvariants(cluster, workload);
  workload.renames = !released;
  await workload.start();
  if (released) await upgrade(cluster, program);
  workload.renames = true;

  await suffer(cluster, workload, faults, plan);
  world.log('the faults have stopped');
  await cluster.untilInSync();
  if (plan.replaceNodes && !released) await replaceNodes(cluster);
  if (plan.restoreEtcd) await restoreEtcd(cluster, pick([etcdBackup, undefined]));
  await workload.stop();
  await workload.expectAllToServe();
  await world.until('every node has just its keys', () => isTidy(cluster, program));
  workload.forgetAll();
  if (plan.restoreSnapshots) await restoreSnapshots(cluster, program);
  else if (plan.loseShard) await loseShard(cluster, program);
}

/** The result lists its `faults`, and says of each event whether it happens. */
function planOf(world, faultNames, only) {
  const { pick, chance, below } = world.random;
  const known = [...faultNames, ...Object.keys(EVENTS)];
  if (only?.some((name) => !known.includes(name)))
    throw new Error(`the faults and events are: ${known.join(' ')}`);
  const names = only ?? [
    ...range(chance(0.1) ? 0 : 1 + below(5), () => pick(faultNames)),
    ...Object.keys(EVENTS).filter((name) => chance(EVENTS[name])),
  ];
  world.log(`plan: ${names.join(' ')}`);
  const events = Object.keys(EVENTS).map((name) => [name, names.includes(name)]);
  return { faults: names.filter((name) => !EVENTS[name]), ...Object.fromEntries(events) };
}

/** One node at a time. Slots move halfway through, between nodes of both releases. */
async function upgrade(cluster, program) {
  const { world } = cluster;
  const left = [...cluster.members];
  const slotsMoveAt = world.random.below(2 * left.length);
  while (left.length > 0) {
    if (left.length === slotsMoveAt && !cluster.shards.includes('c')) {
      left.push(cluster.addNode('c'));
      await cluster.untilInSync();
      await cluster.run('rebalance');
      await world.sleep(500);
    }
    const [node] = left.splice(world.random.below(left.length), 1);
    world.log(`upgrading ${node.name}`);
    await node.stop();
    node.program = program;
    node.start();
    await cluster.untilInSync();
  }
  cluster.program = program;
}

async function suffer(cluster, workload, faults, plan) {
  const { world } = cluster;
  const { pick, between } = world.random;
  const isCalm = plan.faults.length === 0 && !plan.handovers;
  workload.isCalm = isCalm;
  world.network.lossRate = isCalm ? 0.12 : pick([0, 0, 0.01, 0.05]);

  const endMs = world.nowMs + FAULTY_MS;
  const repeat = async (restMs, work) => {
    while (await world.sleep(between(0, restMs)).then(() => world.nowMs < endMs)) await work();
  };
  const handOver = () => cluster.runTool('failover', [pick(cluster.shards)]).outcome;
  await Promise.all([
    world.sleep(FAULTY_MS),
    ...range(plan.faults.length > 0 ? pick([1, 1, 2]) : 0, () =>
      repeat(2500, () => faults.all[pick(plan.faults)]()),
    ),
    plan.moves && repeat(8000, () => moveSlots(cluster, isCalm)),
    plan.handovers && repeat(6000, handOver),
  ]);
  workload.isCalm = false;
  world.network.lossRate = 0;
}

/** Adds a shard or drains one, and sometimes kills the program that does so. */
async function moveSlots(cluster, isCalm) {
  const { world } = cluster;
  const { pick, chance, between } = world.random;
  if (!cluster.shards.includes('c')) {
    for (let left = pick([1, 2]); left > 0; left--) cluster.addNode('c');
    await world.sleep(300);
  }
  const { process, outcome } = chance(0.7)
    ? cluster.runTool('rebalance')
    : cluster.runTool('drain', [pick(cluster.shards)]);
  await Promise.race([outcome, world.sleep(!isCalm && chance(0.3) ? between(0, 1500) : 6000)]);
  process.kill();
}
