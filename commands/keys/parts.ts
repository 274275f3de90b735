// FILTERPARTS: the steps by which servers keep a filter's head and its parts. Clients have no use for it.

import {
  decoding,
  ITEM_EXISTS,
  NOT_AN_INTEGER,
  refuse,
  wrongArity,
} from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { UNCHECKED } from '../../engine/parts/form.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import { FAMILIES } from '../../filters/families/traits.ts';
import { hasPreamble } from '../../filters/headers/native-header.ts';
import { Head } from '../../filters/parts/head.ts';
import { isPartKey } from '../../filters/parts/names.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { applyExpiry, parseExpiry, UNIX_MILLISECONDS } from './expiry.ts';

const BAD_HEADER = 'ERR bad header';

const STEPS = new Map(Object.entries({ CREATE: createPart, READY: ready, USES: uses }));
/** Only the server itself, its log and its primary may change a head. */
const OWN_STEPS = new Map(Object.entries({ NEW: newHead, SET: setHead, REMOVE: removeHead }));

export const filterparts: Command = {
  name: 'filterparts',
  syntax: 'key (CREATE header | READY bytes:int | USES generation)',
  summary:
    'Used by the nodes of a cluster, to create the parts of a filter, to check that they can be changed, and to find unused ones.',
  arity: -3,
  flags: ['write', 'denyoom', 'admin'],
  keys: FIRST_KEY,
  withParts: UNCHECKED,
  run(call) {
    const { args, origin } = call;
    const step =
      STEPS.get(args.keyword(2)) ??
      (origin.isInternal ? OWN_STEPS.get(args.keyword(2)) : undefined) ??
      refuse(`ERR unknown step '${args.excerpt(2)}'`);
    if (args.count < 4 && step !== removeHead) refuse(wrongArity(call.name));
    step(call);
  },
};

/** It leaves a part that exists as it is, so it can be repeated. */
function createPart(call: Call): void {
  const { args, db, store, reply } = call;
  const [key, header] = [args.text(1), args.view(3)];
  if (!isPartKey(key)) refuse('ERR that is not the key of a part');
  if (!db.get(key)) {
    db.ensureRoomFor(key);
    decoding(BAD_HEADER, () => {
      const family =
        FAMILIES.find(({ nativeType }) => hasPreamble(header, nativeType)) ?? refuse(BAD_HEADER);
      db.set(key, family.fromHeader(header, store.heap));
      call.record(`${family.prefix}.LOADCHUNK`, key, HEADER_CURSOR, header);
    });
  }
  reply.ok();
}

/** Admission has already refused it if this node takes no writes. */
function ready({ args, store, reply }: Call): void {
  const spareBytes = args.integer(3) ?? refuse(NOT_AN_INTEGER);
  if (spareBytes > 0) store.heap.ensureRoom(0, spareBytes);
  reply.ok();
}

/** The key only picks the slot, since the head may have been renamed within that. */
function uses({ args, db, reply }: Call): void {
  const generation = args.text(3);
  const hasIt = ({ head }: Entry): boolean => head?.generations.includes(generation) ?? false;
  const entry = db.get(args.text(1));
  reply.integer(Number((entry && hasIt(entry)) || [...db.heads].some(hasIt)));
}

/** NEW header [unix-time-milliseconds] */
function newHead(call: Call): void {
  const { args, db, store } = call;
  const key = args.text(1);
  if (db.get(key)) refuse(ITEM_EXISTS);
  db.ensureRoomFor(key);
  store.writes.atomically(() => {
    const entry = storeHead(call, undefined);
    if (args.count > 4) applyExpiry(call, entry, parseExpiry(call, 4, UNIX_MILLISECONDS));
  });
}

function setHead(call: Call): void {
  const old = call.db.get(call.args.text(1));
  if (!call.origin.isAccepted && !old?.head) refuse('TRYAGAIN the key has changed');
  storeHead(call, old?.expiresAtMs);
}

function storeHead(call: Call, expiresAtMs: bigint | undefined): Entry {
  const { args, db, reply } = call;
  const [key, header] = [args.text(1), args.view(3)];
  const entry = db.set(
    key,
    decoding(BAD_HEADER, () => Head.fromHeader(header)),
    expiresAtMs,
  );
  call.record('FILTERPARTS', key, 'SET', header);
  reply.ok();
  return entry;
}

function removeHead(call: Call): void {
  const entry = call.db.get(call.args.text(1));
  if (entry?.head) {
    call.db.remove(entry);
    call.record('DEL', entry.key);
  }
  call.reply.ok();
}
