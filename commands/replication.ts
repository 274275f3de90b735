import { integerIn, NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../engine/arguments/errors.ts';
import { Options } from '../engine/arguments/options.ts';
import { deny } from '../engine/session/denials.ts';
import type { ServerCall } from '../engine/session/server-call.ts';
import type { Command, Group } from '../engine/table/command.ts';
import { FIRST_KEY } from '../engine/table/keys.ts';
import { parseInteger } from '../protocol/numbers.ts';

/** It goes into INFO, where a comma or a line break could forge a field. */
const HOST_NAME = /^[\w.:%-]{1,255}$/;
const CAPABILITIES = new Map([
  ['bloomery', { isBloomery: true }],
  ['bloomery-slots', { takesSlots: true }],
]);

function replicaofCommand(name: string, summary: string): Command<ServerCall> {
  return {
    name,
    syntax: '(host port:int | NO ONE)',
    summary,
    arity: 3,
    flags: ['admin', 'stale'],
    usesAllKeys: 'reads',
    run({ args, host, reply }) {
      if (host.cluster) refuse('ERR REPLICAOF not allowed in cluster mode.');
      if (args.keyword(1) === 'NO' && args.keyword(2) === 'ONE') {
        host.replication.follow(undefined);
        return reply.ok();
      }
      const port = integerIn(args, 2, 1, 65535, 'ERR Invalid master port');
      if (!HOST_NAME.test(args.text(1))) refuse('ERR Invalid master host');
      return reply.status(
        host.replication.follow({ host: args.text(1), port })
          ? 'OK'
          : 'OK Already connected to specified master',
      );
    },
  };
}

const role: Command<ServerCall> = {
  name: 'role',
  summary: 'Returns whether this is a primary or a replica, with its offset and its peers.',
  arity: 1,
  flags: ['stale', 'fast'],
  categories: ['admin', 'dangerous'],
  run: ({ host, reply }) => reply.value(host.replication.role()),
};

const wait: Command<ServerCall> = {
  name: 'wait',
  syntax: 'numreplicas:int timeout:int',
  summary:
    'Waits until that many replicas have every write so far, or for timeout ms (0 for ever). Returns how many do.',
  arity: 3,
  flags: [],
  categories: ['connection', 'blocking'],
  run(call) {
    const { args, host } = call;
    if (host.replication.isReplica) refuse('ERR WAIT cannot be used with replica instances.');
    const wanted = args.integer(1) ?? refuse(NOT_AN_INTEGER);
    const timeoutMs = args.integer(2) ?? refuse('ERR timeout is not an integer or out of range');
    if (timeoutMs < 0) refuse('ERR timeout is negative');
    host.replication.wait(call.session, wanted, timeoutMs);
  },
};

const replconf: Command<ServerCall> = {
  name: 'replconf',
  syntax: '[option value]...',
  summary:
    'Used by replicas and mirrors, to introduce themselves, confirm what they have, and ask for leases.',
  arity: -1,
  flags: ['admin', 'loading', 'stale', 'no_multi'],
  run(call) {
    const {
      args,
      reply,
      session: { announced },
    } = call;
    if (args.count % 2 === 0) refuse(SYNTAX_ERROR);
    for (let at = 1; at < args.count; at += 2) {
      const [option, value] = [args.keyword(at), args.excerpt(at + 1, 256)];
      // None of these three gets a reply.
      if (option === 'ACK') return acknowledge(call, parseInteger(value) ?? 0);
      if (option === 'LEASE') return askForLease(call);
      if (option === 'GETACK') return;
      if (option === 'LISTENING-PORT')
        announced.port = integerIn(args, at + 1, 0, 65535, NOT_AN_INTEGER);
      else if (option === 'IP-ADDRESS')
        announced.host = HOST_NAME.test(value) ? value : refuse('ERR Invalid ip-address');
      else if (option === 'CAPA') Object.assign(announced, CAPABILITIES.get(value));
      else if (option === 'NODE') announced.nodeId = value;
      else if (option === 'SLOTS-REVISION') announced.slotsRevision = parseInteger(value);
      else if (option === 'PRIMARY') requirePrimary(call, value);
      else if (option === 'RDB-ONLY')
        announced.wantsOnlyCopy = integerIn(args, at + 1, 0, 1, NOT_AN_INTEGER) === 1;
      else refuse(`ERR Unrecognized REPLCONF option: ${args.excerpt(at)}`);
    }
    return reply.ok();
  },
};

/** Another node may have the address that the replica knows its primary by. */
function requirePrimary({ host: { cluster } }: ServerCall, id: string): void {
  if (cluster?.id !== id || !cluster.isServing) refuse("ERR this is not your shard's primary");
}

/** REPLCONF ACK position [BUILDING 1] */
function acknowledge(call: ServerCall, position: number): void {
  const { args, host } = call;
  host.replication.acknowledge(
    call.session,
    position,
    args.count > 3 && args.keyword(3) === 'BUILDING',
  );
  host.leases.acknowledge(call.session, position);
  host.cluster?.reviewWaits();
}

/** REPLCONF LEASE milliseconds TOKEN number. The result goes into the stream. */
function askForLease(call: ServerCall): void {
  const { args, host } = call;
  if (!call.session.isStreamed || args.count !== 5)
    refuse('ERR only a replica or a mirror can hold a lease');
  const [wantedMs, token] = [2, 4].map((at) =>
    integerIn(args, at, 0, Number.MAX_SAFE_INTEGER, NOT_AN_INTEGER),
  );
  host.leases.request(call.session, token, wantedMs);
}

const mirror: Command<ServerCall> = {
  name: 'mirror',
  syntax: 'key [NOLEASE]',
  summary: 'Used by createMirror, to get a copy of one filter and then its writes.',
  arity: -2,
  flags: ['readonly', 'no_multi'],
  keys: FIRST_KEY,
  run(call) {
    const {
      args,
      host,
      session: { user },
    } = call;
    requireNoStream(call);
    const isLeased = !new Options(args, 2, { NOLEASE: 'flag' }).has('NOLEASE');
    if (isLeased && !user.permissions.mayLease)
      refuse(deny(call.session, { reason: 'lease', object: 'mirror' }));
    host.leases.addMirror(call.session, args.text(1), isLeased);
    call.session.stream = { command: 'mirror', key: args.text(1) };
  },
};

const psync: Command<ServerCall> = {
  name: 'psync',
  syntax: 'replicationid offset:int',
  summary: 'Used by replicas, to resume the stream of writes or to get a full copy.',
  arity: -3,
  flags: ['admin', 'no_multi', 'stale'],
  run(call) {
    const { args, host } = call;
    requireNoStream(call);
    const next = args.integer(2) ?? refuse(NOT_AN_INTEGER);
    host.replication.serve(call.session, { streamId: args.excerpt(1), next });
    call.session.stream = { command: 'psync' };
  },
};

const sync: Command<ServerCall> = {
  name: 'sync',
  summary:
    'Used by redis-cli --rdb, to get a snapshot. Without REPLCONF rdb-only, the stream of writes follows.',
  arity: 1,
  flags: ['admin', 'no_multi', 'stale'],
  run(call) {
    requireNoStream(call);
    call.host.replication.serve(call.session);
    call.session.stream = { command: 'sync' };
  },
};

function requireNoStream({ session: { kind, stream, acknowledgements } }: ServerCall): void {
  // A stream begins by sending the replies so far, and these may not leave yet.
  if (!acknowledgements.isEmpty)
    refuse('ERR read the replies to your writes before you start a stream');
  if (kind !== 'normal' || stream) refuse('ERR this connection is already streaming');
}

export const replicationGroup: Group = {
  name: 'replication',
  title: 'Replication',
  commands: [
    replicaofCommand(
      'replicaof',
      'Makes this server a replica of a Bloomery or Redis primary, or with NO ONE a primary.',
    ),
    replicaofCommand('slaveof', 'The same as REPLICAOF.'),
    role,
    wait,
    replconf,
    psync,
    sync,
    mirror,
  ],
};
