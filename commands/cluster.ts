// The CLUSTER commands that clients use. Slots and roles are changed through etcd, not here.

import { integerIn, refuse } from '../engine/arguments/errors.ts';
import type { ClusterControl } from '../engine/session/host.ts';
import type { ServerCall } from '../engine/session/server-call.ts';
import { ALWAYS, type Command, type Flag, type Group } from '../engine/table/command.ts';
import { container } from '../engine/table/container.ts';
import { isPartKey } from '../filters/parts/names.ts';
import type { Steps } from '../kernel/index.ts';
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
import { selectKeys } from '../storage/keyspace/pace.ts';
import { replyWithKeys } from './keys/scan.ts';

const FLAGS: Flag[] = ['loading', 'stale'];

function clusterOf({ host }: ServerCall): ClusterControl {
  return host.cluster ?? refuse('ERR This instance has cluster support disabled');
}

/** The primary first. A replica that is still catching up is of no use to a client. */
function usableNodes({ primary, replicas, inSync }: Shard): ClusterNode[] {
  return primary ? [primary, ...replicas.filter(({ id }) => inSync.includes(id))] : [];
}

const slots: Command<ServerCall> = {
  name: 'cluster|slots',
  summary: 'Returns each range of slots, with its primary and its in-sync replicas.',
  arity: 2,
  flags: FLAGS,
  run(call) {
    const served = clusterOf(call).topology.shards.filter(({ primary }) => primary);
    const ranges = served.flatMap((shard) => shard.ranges.map((range) => ({ range, shard })));
    call.reply.value(
      ranges
        .sort((a, b) => a.range[0] - b.range[0])
        .map(({ range, shard }) => [
          ...range,
          ...usableNodes(shard).map(({ host, port, id }) => [host, port, id, {}]),
        ]),
    );
  },
};

const shards: Command<ServerCall> = {
  name: 'cluster|shards',
  summary: 'Returns each shard, with its slots and its nodes.',
  arity: 2,
  flags: FLAGS,
  run(call) {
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
    call.reply.value(
      clusterOf(call).topology.shards.map((shard) => ({
        slots: shard.ranges.flat(),
        nodes: runningNodes(shard).map((node) => describe(shard, node)),
      })),
    );
  },
};

const nodes: Command<ServerCall> = {
  name: 'cluster|nodes',
  summary: 'Returns a line for each running node.',
  arity: 2,
  flags: FLAGS,
  run(call) {
    const cluster = clusterOf(call);
    const lineOf = ({ primary, term, ranges }: Shard, node: ClusterNode): string => {
      const flags = `${node.id === cluster.id ? 'myself,' : ''}${node === primary ? 'master' : 'slave'}`;
      const [followed, owned] =
        node === primary ? ['-', formatRanges(ranges)] : [primary?.id ?? '-', []];
      return `${[node.id, `${node.host}:${node.port}@0`, flags, followed, 0, 0, term, 'connected', ...owned].join(' ')}\n`;
    };
    const lines = cluster.topology.shards.flatMap((shard) =>
      runningNodes(shard).map((node) => lineOf(shard, node)),
    );
    call.reply.verbatim(lines.join(''));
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

const info: Command<ServerCall> = {
  name: 'cluster|info',
  summary: 'Returns whether this node is in touch with etcd, and how many slots are served.',
  arity: 2,
  flags: FLAGS,
  run(call) {
    const lines = Object.entries(clusterFields(clusterOf(call))).map(
      (field) => `${field.join(':')}\r\n`,
    );
    call.reply.verbatim(lines.join(''));
  },
};

const myid: Command<ServerCall> = {
  name: 'cluster|myid',
  summary: "Returns this node's ID.",
  arity: 2,
  flags: ['stale'],
  run: (call) => call.reply.bulkText(clusterOf(call).id),
};

const keyslot: Command<ServerCall> = {
  name: 'cluster|keyslot',
  syntax: 'name',
  summary: "Returns a key's slot.",
  arity: 3,
  flags: FLAGS,
  run(call) {
    clusterOf(call);
    call.reply.integer(slotOfKey(call.args.text(2)));
  },
};

/** There is no index by slot, since it would cost every key memory. */
function* keysInSlot(call: ServerCall, error: string): Steps<string[]> {
  clusterOf(call);
  const { args, db } = call;
  const slot = integerIn(args, 2, 0, SLOTS - 1, error);
  return yield* selectKeys(
    db.entries.slice(),
    (entry) => slotOfKey(entry.key) === slot && db.isListed(entry),
  );
}

const countkeysinslot: Command<ServerCall> = {
  name: 'cluster|countkeysinslot',
  syntax: 'slot:int',
  summary: 'Returns how many keys this node has in a slot.',
  arity: 3,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(call) {
    call.reply.integer((yield* keysInSlot(call, 'ERR Invalid slot')).length);
  },
};

const getkeysinslot: Command<ServerCall> = {
  name: 'cluster|getkeysinslot',
  syntax: 'slot:int count:int',
  summary: 'Returns up to count of those keys.',
  arity: 4,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(call) {
    const { args, reply } = call;
    const error = 'ERR Invalid slot or number of keys';
    const most = integerIn(args, 3, 0, Number.POSITIVE_INFINITY, error);
    const keys = (yield* keysInSlot(call, error)).slice(0, most);
    yield* replyWithKeys(reply, keys);
  },
};

const parts: Command<ServerCall> = {
  name: 'cluster|parts',
  summary: 'Returns, for each filter with PARTS whose key is on this node, the slots of its parts.',
  arity: 2,
  flags: ['stale'],
  isLong: ALWAYS,
  *run(call) {
    clusterOf(call);
    const heads = [...call.db.heads];
    call.reply.array(heads.length);
    for (const { head } of heads) {
      call.reply.value(head.state.tags.map(slotOfKey));
      yield;
    }
  },
};

const importSlots: Command<ServerCall> = {
  name: 'cluster|import',
  syntax: '(move-id | END)',
  summary:
    'Used by a primary that is giving slots to this one, before and after it sends their keys.',
  arity: 3,
  flags: ['admin', 'no_multi'],
  run(call) {
    const { args, reply } = call;
    if (args.keyword(2) === 'END') clusterOf(call).endImport(call.session);
    else clusterOf(call).beginImport(call.session, args.excerpt(2));
    reply.ok();
  },
};

const ownpart: Command<ServerCall> = {
  name: 'cluster|ownpart',
  syntax: 'key',
  summary:
    'Used by a node before it changes a part, so that no step which another connection has yet to deliver can follow.',
  arity: 3,
  flags: ['admin', 'no_multi'],
  keys: { first: 2, last: 2 },
  run(call) {
    const { args, session, origin, reply } = call;
    const key = args.excerpt(2);
    if (!isPartKey(key)) refuse('ERR that is not the key of a part');
    clusterOf(call).ownPart(session, key);
    // This server's own calls cannot arrive late, and share their sessions with ordinary ones.
    if (!origin.isInternal) session.announced.changesParts = true;
    reply.ok();
  },
};

const delstrays: Command<ServerCall> = {
  name: 'cluster|delstrays',
  summary:
    "Deletes the keys that this primary has kept in other shards' slots, as after a restore. Returns their number.",
  arity: 2,
  flags: ['admin', 'no_multi'],
  run: (call) => call.reply.integer(clusterOf(call).deleteStrays()),
};

function modeCommand(
  name: string,
  summary: string,
  readsFromReplica: boolean,
): Command<ServerCall> {
  return {
    name,
    summary,
    arity: 1,
    flags: [...FLAGS, 'fast'],
    categories: ['connection'],
    run(call) {
      clusterOf(call);
      call.session.editModes().readsFromReplica = readsFromReplica;
      call.reply.ok();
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
      delstrays,
      importSlots,
      ownpart,
    ]),
    modeCommand(
      'readonly',
      "Lets a replica serve this connection's reads, while it holds a lease.",
      true,
    ),
    modeCommand('readwrite', 'Undoes READONLY.', false),
  ],
};
