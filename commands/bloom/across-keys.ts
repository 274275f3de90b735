// A pipeline of BF.ADD and BF.EXISTS on many keys runs as one batch: its items are hashed together,
// and their cache misses overlap. It takes only the plainest calls, and leaves the rest to dispatch.

import { performance } from 'node:perf_hooks';
import { denialOf } from '../../engine/access/checks.ts';
import type { Session } from '../../engine/session/session.ts';
import { dataRefusal } from '../../engine/stages/admit.ts';
import { redirectionOf } from '../../engine/stages/routing.ts';
import type { Neighbours } from '../../engine/table/command.ts';
import type { CommandEntry } from '../../engine/table/registry.ts';
import { RedisBloom } from '../../filters/bloom/redis-bloom.ts';
import { redisClassic } from '../../filters/layouts/redis-classic.ts';
import {
  CHANGED,
  canProbeAcross,
  hashBatch,
  MAX_ITEMS_ACROSS,
  PRESENT,
  probeAcross,
} from '../../kernel/index.ts';
import type { Decoder } from '../../protocol/decoder.ts';
import { Request } from '../../protocol/request.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { RECORDED } from './access.ts';

/** No call of a batch takes this long, so SLOWLOG need not see them unless it asks for less. */
const SLOWEST_CALL_US = 1000;
/** For a key and an item together. */
const LONGEST_CALL_BYTES = 1024;

// The calls of the batch. Its `items` are also the spans to hash.
const items = new Request();
/** The name and the key of each. */
const heads = new Request();
const entries: Entry[] = [];
const filters: RedisBloom[] = [];
const adds = new Uint8Array(MAX_ITEMS_ACROSS);
const marks = new Uint8Array(MAX_ITEMS_ACROSS);
/** One add, in the form that the write feed takes. */
const recorded = new Request();
const RECORDED_MARKS = Uint8Array.of(0, 0, CHANGED);

export function runAcrossKeys(session: Session, decoder: Decoder): Neighbours {
  const { host, store } = session;
  if (
    session.isInExec ||
    session.isReplay ||
    session.modes?.needsDispatch ||
    host.monitors.size > 0
  )
    return 'none ran';
  if (host.slowLog.takes(SLOWEST_CALL_US) || dataRefusal(session, false, true)) return 'none ran';
  // A snapshot and mirrors must each be told of a write just before it happens.
  const mayAdd = !store.snapshot && !store.observer && !dataRefusal(session, true, true);
  const startMs = performance.now();
  const commands: CommandEntry[] = [];
  items.clear();
  heads.clear();
  items.bytes = decoder.request.bytes;
  // So that no key expires while it has a call in the batch.
  store.stoppedAtMs = store.nowMs();
  try {
    while (take(session, decoder.request, mayAdd, commands))
      if (items.count === MAX_ITEMS_ACROSS || !decoder.next()) return 'all ran';
    return items.count > 0 ? 'one is left' : 'none ran';
  } finally {
    store.stoppedAtMs = undefined;
    // Also after a protocol error, since the calls before it are valid.
    if (items.count > 0) run(session, commands, startMs);
  }
}

/** Adds a call to the batch, if it is plain enough. `commands` gets BF.EXISTS and BF.ADD, in that order. */
function take(session: Session, args: Request, mayAdd: boolean, commands: CommandEntry[]): boolean {
  const { host, db } = session;
  if (args.count !== 3 || args.bytes !== items.bytes || args.sizeBytes > LONGEST_CALL_BYTES)
    return false;
  const command = host.commands.find(args);
  if (command?.runWithNeighbours !== runAcrossKeys || (command.isWrite && !mayAdd)) return false;
  const { permissions } = session.user;
  if (!permissions.isUnrestricted && denialOf(permissions, command, args)) return false;
  if (host.cluster && redirectionOf(session, host.cluster, command, args)) return false;
  const entry = db.find(args, 1);
  const filter = entry?.filter;
  if (!entry || !(filter instanceof RedisBloom) || entry.rebuild || filter.missing) return false;
  if (!filter.isOneLayer || !canProbeAcross(filter)) return false;
  if (command.isWrite) {
    if (filter.added >= filter.shape.capacity) return false;
    // It counts as new until we know, so that the batch cannot overfill the filter.
    db.beforeGain(entry);
    filter.added++;
  }
  session.touch(entry);
  commands[Number(command.isWrite)] = command;
  adds[items.count] = Number(command.isWrite);
  entries[items.count] = entry;
  filters[items.count] = filter;
  heads.push(args.start(0), args.end(0));
  heads.push(args.start(1), args.end(1));
  items.push(args.start(2), args.end(2));
  return true;
}

function run(session: Session, commands: readonly CommandEntry[], startMs: number): void {
  const { host, reply, acknowledgements } = session;
  for (let start = 0; start < items.count; ) {
    const batch = hashBatch(items, start, marks, redisClassic.hash);
    probeAcross(batch, filters, adds);
    start = batch.end;
  }
  let addCount = 0;
  for (let call = 0; call < items.count; call++) {
    const replyStart = reply.position;
    reply.booleans(marks, call, call + 1, adds[call] ? CHANGED : PRESENT);
    if (adds[call]) {
      finishAdd(session, call);
      acknowledgements.note(replyStart, reply.position, 1);
      addCount++;
    } else {
      filters[call].lookups++;
      filters[call].hits += marks[call];
    }
  }
  const callMs = (performance.now() - startMs) / items.count;
  for (const [kind, calls] of [items.count - addCount, addCount].entries())
    if (calls > 0) host.stats.countCalls(commands[kind].number, calls, calls * callMs);
  host.stats.keyspaceHits += items.count - addCount;
  session.commandName = commands[adds[items.count - 1]].name;
  // So that they keep no deleted filter, and no large buffer, alive.
  entries.length = 0;
  filters.length = 0;
  items.bytes = recorded.bytes = heads.bytes;
}

function finishAdd({ db, store }: Session, call: number): void {
  if (marks[call] !== CHANGED) {
    db.beforeGain(entries[call]);
    filters[call].added--;
    return;
  }
  recorded.clear();
  recorded.bytes = items.bytes;
  recorded.push(heads.start(2 * call), heads.end(2 * call));
  recorded.push(heads.start(2 * call + 1), heads.end(2 * call + 1));
  recorded.push(items.start(call), items.end(call));
  store.writes.recordChanged(db.index, RECORDED, recorded, 2, RECORDED_MARKS);
}
