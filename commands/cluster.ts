// The CLUSTER commands that clients use. Slots and roles are changed through etcd, not here.

import { integerIn, refuse } from '../engine/arguments/errors.ts';
import type { ClusterControl } from '../engine/session/host.ts';
import type { Session } from '../engine/session/session.ts';
import { ALWAYS, type Command, type Flag, type Group } from '../engine/table/command.ts';
import { container } from '../engine/table/container.ts';
import type { Head } from '../filters/parts/head.ts';
import { inRanges, type Steps } from '../kernel/index.ts';
import type { InfoFields } from '../protocol/fields.ts';
import type { Value } from '../protocol/reply-writer.ts';
import { SLOTS, slotOfKey } from '../protocol/slots.ts';
import {
  type ClusterNode,
  countSlots,
  formatRanges,
  runningNodes,
  type Shard,
} from '../protocol/topology.ts';
import { writeInSteps } from './filters/batches.ts';

const FLAGS: Flag[] = ['loading', 'stale'];
const STEP_KEYS = 1024;

function clusterOf({ host }: Session): ClusterControl {
  return host.cluster ?? refuse('ERR This instance has cluster support disabled');
}

/** The primary first. A replica that is still catching up is of no use to a client. */
function usableNodes({ primary, replicas, inSync }: Shard): ClusterNode[] {
  return primary ? [primary, ...replicas.filter(({ id }) => inSync.includes(id))] : [];
}

const slots: Command = {
  name: 'cluster|slots',
  summary: 'Returns each range of slots, with its primary and its in-sync replicas.',
  arity: 2,
  flags: FLAGS,
  run(session) {
    const served = clusterOf(session).topology.shards.filter(({ primary }) => primary);
    const ranges = served.flatMap((shard) => shard.ranges.map((range) => ({ range, shard })));
    session.reply.value(
      ranges
        .sort((a, b) => a.range[0] - b.range[0])
        .map(({ range, shard }) => [
          ...range,
          ...usableNodes(shard).map(({ host, port, id }) => [host, port, id, {}]),
        ]),
    );
  },
};

const shards: Command = {
  name: 'cluster|shards',
  summary: 'Returns each shard, with its slots and its nodes.',
  arity: 2,
  flags: FLAGS,
  run(session) {
    const describe = (shard: Shard, node: ClusterNode): Value => ({
      id: node.id,
      port: node.port,
      ip: node.host,
      endpoint: node.host,
      role: node === shard.primary ? 'master' : 'replica',
      // Offsets change with every write, and so are not kept in etcd.
      'replication-offset': 0,
      health: usableNodes(shard).includes(node) ? 'online' : 'loading',
    });
    session.reply.value(
      clusterOf(session).topology.shards.map((shard) => ({
        slots: shard.ranges.flat(),
        nodes: runningNodes(shard).map((node) => describe(shard, node)),
      })),
    );
  },
};

const nodes: Command = {
  name: 'cluster|nodes',
  summary: 'Returns a line for each running node.',
  arity: 2,
  flags: FLAGS,
  run(session) {
    const cluster = clusterOf(session);
    const lineOf = ({ primary, term, ranges }: Shard, node: ClusterNode): string => {
      const flags = `${node.id === cluster.id ? 'myself,' : ''}${node === primary ? 'master' : 'slave'}`;
      const [followed, owned] =
        node === primary ? ['-', formatRanges(ranges)] : [primary?.id ?? '-', []];
      return `${[node.id, `${node.host}:${node.port}@0`, flags, followed, 0, 0, term, 'connected', ...owned].join(' ')}\n`;
    };
    const lines = cluster.topology.shards.flatMap((shard) =>
      runningNodes(shard).map((node) => lineOf(shard, node)),
    );
    session.reply.verbatim(lines.join(''));
  },
};

/** As Redis with `cluster-require-full-coverage no`: one shard's trouble does not stop the others. */
export function clusterFields({ topology, shard, isInTouch }: ClusterControl): InfoFields {
  const all = topology.shards;
  const [assigned, served] = [all, all.filter(({ primary }) => primary)].map(countSlots);
  return {
    cluster_state: isInTouch && assigned === SLOTS ? 'ok' : 'fail',
    cluster_slots_assigned: assigned,
    cluster_slots_ok: served,
    cluster_slots_pfail: 0,
    cluster_slots_fail: assigned - served,
    cluster_known_nodes: all.flatMap(runningNodes).length,
    cluster_size: all.filter(({ ranges }) => ranges.length > 0).length,
    cluster_current_epoch: Math.max(0, ...all.map(({ term }) => term)),
    cluster_my_epoch: topology.named(shard)?.term ?? 0,
  };
}

const info: Command = {
  name: 'cluster|info',
  summary: 'Returns whether this node is in touch with etcd, and how many slots are served.',
  arity: 2,
  flags: FLAGS,
  run(session) {
    const lines = Object.entries(clusterFields(clusterOf(session))).map(
      (field) => `${field.join(':')}\r\n`,
    );
    session.reply.verbatim(lines.join(''));
  },
};

const myid: Command = {
  name: 'cluster|myid',
  summary: "Returns this node's ID.",
  arity: 2,
  flags: ['stale'],
  run: (session) => session.reply.bulkText(clusterOf(session).id),
};

const keyslot: Command = {
  name: 'cluster|keyslot',
  syntax: 'name',
  summary: "Returns a key's slot.",
  arity: 3,
  flags: FLAGS,
  run(session) {
    clusterOf(session);
    session.reply.integer(slotOfKey(session.args.text(2)));
  },
};

/** There is no index by slot, since it would cost every key memory. */
function* keysInSlot(session: Session, error: string): Steps<string[]> {
  clusterOf(session);
  const { args, db } = session;
  const slot = integerIn(args, 2, 0, SLOTS - 1, error);
  const entries = db.entries.slice();
  const keys: string[] = [];
  const select = (start: number, end: number): void => {
    for (const entry of entries.slice(start, end))
      if (slotOfKey(entry.key) === slot && db.isListed(entry)) keys.push(entry.key);
  };
  yield* inRanges(entries.length, select, STEP_KEYS);
  return keys;
}

const countkeysinslot: Command = {
  name: 'cluster|countkeysinslot',
  syntax: 'slot:int',
  summary: 'Returns how many keys this node has in a slot.',
  arity: 3,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(session) {
    session.reply.integer((yield* keysInSlot(session, 'ERR Invalid slot')).length);
  },
};

const getkeysinslot: Command = {
  name: 'cluster|getkeysinslot',
  syntax: 'slot:int count:int',
  summary: 'Returns up to count of those keys.',
  arity: 4,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(session) {
    const { args, reply } = session;
    const error = 'ERR Invalid slot or number of keys';
    const most = integerIn(args, 3, 0, Number.POSITIVE_INFINITY, error);
    const keys = (yield* keysInSlot(session, error)).slice(0, most);
    reply.array(keys.length);
    yield* writeInSteps(0, keys.length, (start, end) => {
      for (const key of keys.slice(start, end)) reply.bulkText(key);
    });
  },
};

const parts: Command = {
  name: 'cluster|parts',
  summary: 'Returns, for each filter with PARTS whose key is on this node, the slots of its parts.',
  arity: 2,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(session) {
    clusterOf(session);
    const heads = [...session.db.heads];
    session.reply.array(heads.length);
    for (const { filter } of heads) {
      session.reply.value((filter as Head).state.tags.map(slotOfKey));
      yield;
    }
  },
};

const importSlots: Command = {
  name: 'cluster|import',
  syntax: '(move-id | END)',
  summary:
    'Used by a primary that is giving slots to this one, before and after it sends their keys.',
  arity: 3,
  flags: ['admin', 'no_multi'],
  run(session) {
    const { args, reply } = session;
    if (args.keyword(2) === 'END') clusterOf(session).endImport(session);
    else clusterOf(session).beginImport(session, args.excerpt(2));
    reply.ok();
  },
};

function modeCommand(name: string, summary: string, readsFromReplica: boolean): Command {
  return {
    name,
    summary,
    arity: 1,
    flags: [...FLAGS, 'fast'],
    categories: ['connection'],
    run(session) {
      clusterOf(session);
      session.editModes().readsFromReplica = readsFromReplica;
      session.reply.ok();
    },
  };
}

export const clusterGroup: Group = {
  name: 'cluster',
  title: 'Cluster',
  commands: [
    ...container('cluster', 'Describes the cluster.', [
      slots,
      shards,
      nodes,
      info,
      myid,
      keyslot,
      countkeysinslot,
      getkeysinslot,
      parts,
      importSlots,
    ]),
    modeCommand(
      'readonly',
      "Lets a replica serve this connection's reads, while it holds a lease.",
      true,
    ),
    modeCommand('readwrite', 'Undoes READONLY.', false),
  ],
};
