// A pipeline of BF.ADD and BF.EXISTS on many keys runs as one batch: its items are hashed together,
// and their cache misses overlap. It takes only calls on the plainest filters.

import type { Call } from '../../engine/call/call.ts';
import type { Batch } from '../../engine/table/command.ts';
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
import { Request } from '../../protocol/request.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { RECORDED } from './access.ts';

/** For a key and an item together. */
const LONGEST_CALL_BYTES = 1024;
const NO_BYTES = Buffer.alloc(0);

// The calls of the batch. Its `items` are also the spans to hash.
const items = new Request();
const namesAndKeys = new Request();
const entries: Entry[] = [];
const filters: RedisBloom[] = [];
const adds = new Uint8Array(MAX_ITEMS_ACROSS);
const marks = new Uint8Array(MAX_ITEMS_ACROSS);
/** One add, in the form that the write feed takes. */
const recorded = new Request();
const RECORDED_MARKS = Uint8Array.of(0, 0, CHANGED);

export const ACROSS_KEYS: Batch = { mostCalls: MAX_ITEMS_ACROSS, take, run, finish, clear };

function take(call: Call): boolean {
  const { args, db, store, writes } = call;
  if (args.sizeBytes > LONGEST_CALL_BYTES || (items.count > 0 && args.bytes !== items.bytes))
    return false;
  const entry = db.find(args, 1);
  const filter = entry?.filter;
  if (!entry || !(filter instanceof RedisBloom) || entry.rebuild || filter.missing) return false;
  if (!filter.isOneLayer || !canProbeAcross(filter)) return false;
  if (writes) {
    // A snapshot and mirrors must each be told of a write just before it happens.
    if (store.snapshot || store.observer || filter.added >= filter.shape.capacity) return false;
    // It counts as new until we know, so that the batch cannot overfill the filter.
    db.beforeGain(entry);
    filter.added++;
  } else {
    call.countRead(true);
  }
  call.touch(entry);
  items.bytes = args.bytes;
  adds[items.count] = Number(writes);
  entries[items.count] = entry;
  filters[items.count] = filter;
  namesAndKeys.push(args.start(0), args.end(0));
  namesAndKeys.push(args.start(1), args.end(1));
  items.push(args.start(2), args.end(2));
  return true;
}

function run(): void {
  for (let start = 0; start < items.count; ) {
    const batch = hashBatch(items, start, marks, redisClassic.hash);
    probeAcross(batch, filters, adds);
    start = batch.end;
  }
}

function finish(call: Call, index: number): void {
  call.reply.booleans(marks, index, index + 1, adds[index] ? CHANGED : PRESENT);
  if (!adds[index]) {
    filters[index].lookups++;
    filters[index].hits += marks[index];
  } else if (marks[index] === CHANGED) {
    recordAdd(call, index);
  } else {
    call.store.totals.reopen(call.db.index, entries[index]);
    filters[index].added--;
  }
}

function recordAdd({ db, store }: Call, index: number): void {
  recorded.clear();
  recorded.bytes = items.bytes;
  recorded.push(namesAndKeys.start(2 * index), namesAndKeys.end(2 * index));
  recorded.push(namesAndKeys.start(2 * index + 1), namesAndKeys.end(2 * index + 1));
  recorded.push(items.start(index), items.end(index));
  store.writes.recordChanged(db.index, RECORDED, recorded, 2, RECORDED_MARKS);
}

/** It must keep no deleted filter, and no large buffer, alive. */
function clear(): void {
  items.clear();
  namesAndKeys.clear();
  entries.length = 0;
  filters.length = 0;
  items.bytes = recorded.bytes = NO_BYTES;
}
