import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { atExit, onCores, PROGRAM, scratchDirectory, Target } from './targets.ts';

/** Below the ports that the system hands out. A cluster takes 100. */
let nextPort = 21_000;

export interface LocalCluster {
  readonly primaries: readonly Target[];
  stop(): Promise<void>;
}

/** Runs `bloomery cluster local`, with etcd and every node on core 0. */
export async function startLocalCluster(shards: number, replicas = 0): Promise<LocalCluster> {
  const port = nextPort;
  nextPort += 100;
  const flags = Object.entries({ shards, replicas, port, dir: scratchDirectory() }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  const [command, ...args] = onCores('0', [PROGRAM, 'cluster', 'local', ...flags]);
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  atExit(() => child.kill());
  const exited = once(child, 'exit');
  await Promise.race([once(child.stdout, 'data'), exited]);
  if (child.exitCode !== null) throw new Error('the cluster did not start');

  const nodes = Array.from(
    { length: shards * (1 + replicas) },
    (_, index) => new Target('127.0.0.1', port + index),
  );
  const serving = await Promise.all(
    nodes.map((node) => node.info('cluster', 'cluster_is_serving')),
  );
  return {
    primaries: nodes.filter((_, index) => serving[index] === 1),
    async stop() {
      for (const node of nodes) await node.stop();
      child.kill();
      await exited;
    },
  };
}
