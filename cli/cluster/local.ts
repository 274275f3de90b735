import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { View } from '../../client/cluster/records.ts';
import { availableBytes } from '../../server/system/memory.ts';
import { Exit, fail } from '../shell/failure.ts';
import { print } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';
import { Admin } from './admin.ts';
import { dealSlots } from './init.ts';
import { POLL_MS, ProcessGroup } from './process-group.ts';
import { describeCluster } from './status.ts';

const MAX_NODES = 98;
/** etcd takes this port after the first node's, and the next. */
const ETCD_PORT_OFFSET = MAX_NODES;
/** That of one server's default `maxmemory`, which the nodes must share. */
const MEMORY_SHARE = 0.7;

export const local: Subcommand = {
  name: 'cluster local',
  operands: [],
  summary:
    'Runs etcd and a cluster on this machine, until it is interrupted. It needs the etcd program.',
  options: {
    shards: { value: 'N', help: 'How many shards; by default 3.' },
    replicas: { value: 'M', help: 'Replicas for each shard; by default none.' },
    port: {
      value: 'PORT',
      help: `The first node's port; by default 7000. The cluster uses up to ${MAX_NODES + 2} from there.`,
    },
    dir: {
      value: 'DIR',
      help: 'Where the data and the logs are kept; by default bloomery-cluster.',
    },
  },

  async run(_, { shards = '3', replicas = '0', port = '7000', dir = 'bloomery-cluster' }) {
    const shardCount = wholeNumber('shards', shards, 1, MAX_NODES);
    const nodesInShard =
      1 + wholeNumber('replicas', replicas, 0, Math.floor(MAX_NODES / shardCount) - 1);
    const firstPort = wholeNumber('port', port, 1, 65_535 - MAX_NODES - 1);
    const group = new ProcessGroup(path.resolve(dir));
    try {
      const etcd = startEtcd(group, firstPort + ETCD_PORT_OFFSET);
      const admin = new Admin({ etcd, name: 'bloomery' });
      const earlier =
        ((await group.until(admin, () => true)).slots?.shards ?? []).findLastIndex(
          ({ ranges }) => ranges.length > 0,
        ) + 1;
      if (earlier > shardCount)
        fail(
          Exit.usage,
          `${dir} holds a cluster of ${earlier} shards: give that or more, or another --dir`,
        );
      const nodeCount = shardCount * nodesInShard;
      const maxmemory = Math.floor((MEMORY_SHARE * availableBytes()) / nodeCount);
      for (let node = 0; node < nodeCount; node++) {
        const shard = `shard${1 + (node % shardCount)}`;
        const name = `${shard}-${1 + Math.floor(node / shardCount)}`;
        const settings = {
          port: firstPort + node,
          dir: group.folderOf(name),
          maxmemory,
          'cluster-etcd': etcd,
          'cluster-shard': shard,
        };
        group.start(name, process.execPath, [process.argv[1], ...flagsOf(settings)]);
      }
      const isWhole = (view: View): boolean =>
        view.nodes.length === nodeCount &&
        view
          .topology()
          .shards.every(
            ({ primary, replicas, inSync }) =>
              primary && replicas.every(({ id }) => inSync.includes(id)),
          );
      if (!(await group.until(admin, isWhole)).slots) await dealSlots(admin);
      // The nodes hear of the slots a moment after etcd has them.
      await sleep(2 * POLL_MS);
      await print(
        `${describeCluster(await admin.read())}\nReady: redis-cli -c -p ${firstPort}\netcd: ${etcd}\n`,
      );
      await group.watch();
    } finally {
      await group.stop();
    }
  },
};

function wholeNumber(option: string, text: string, least: number, most: number): number {
  return /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most
    ? Number(text)
    : fail(Exit.usage, `--${option} takes a number from ${least} to ${most}, not "${text}"`);
}

function flagsOf(settings: Record<string, string | number>): string[] {
  return Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
}

/** Returns its URL. */
function startEtcd(group: ProcessGroup, port: number): string {
  const [clients, peers] = [port, port + 1].map((each) => `http://127.0.0.1:${each}`);
  group.start(
    'etcd',
    'etcd',
    flagsOf({
      'data-dir': group.folderOf('etcd'),
      'listen-client-urls': clients,
      'advertise-client-urls': clients,
      'listen-peer-urls': peers,
      'initial-advertise-peer-urls': peers,
      'initial-cluster': `default=${peers}`,
    }),
  );
  return clients;
}
