import {
  decoding,
  decodingInSteps,
  NOT_AN_INTEGER,
  NOT_FOUND,
  refuse,
  SYNTAX_ERROR,
} from '../../engine/arguments/errors.ts';
import { HEAD_ONLY, refuseWithParts } from '../../engine/parts/form.ts';
import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { arrayBytes, releaseFilter } from '../../filters/filter.ts';
import { BYTES, itemTypeOf } from '../../filters/items/types.ts';
import { missingBytes } from '../../filters/missing.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';
import { partKeysOf } from '../../filters/parts/names.ts';
import { chargedBytes } from '../../kernel/index.ts';
import { MAX_BULK_BYTES } from '../../protocol/limits.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';
import { keyBytes } from '../../storage/keyspace/entry.ts';
import { decodeMissing } from '../../storage/rdb/missing-aux.ts';
import {
  decodePayload,
  hasValidChecksum,
  payloadArrayBytes,
  payloadContents,
  WITH_CHECKSUM,
} from '../../storage/rdb/payload.ts';
import { requireReadable } from '../filters/filter-access.ts';
import { refuseUnfollowing } from '../filters/followed.ts';
import { replyWithArrays } from '../filters/replies.ts';
import { askRemoteParts, epochOfParts } from '../parts/epoch.ts';
import { applyExpiry, MILLISECONDS, parseExpiry, UNIX_MILLISECONDS } from './expiry.ts';

const dump: Command = {
  name: 'dump',
  syntax: 'key',
  summary: 'Returns a filter in the form that RESTORE takes, here or in Redis.',
  arity: 2,
  flags: ['readonly'],
  keys: FIRST_KEY,
  forecast: ({ args }, forecast) => forecast.dump(args.text(1)),
  run(call) {
    const { args, db, reply } = call;
    const entry = db.get(args.text(1));
    if (entry?.filter) requireReadable(call, entry);
    const filter = entry?.filter;
    if (filter && arrayBytes(filter) >= MAX_BULK_BYTES) {
      refuse(
        `ERR the filter passes the ${MAX_BULK_BYTES} bytes that RESTORE can take: use SCANDUMP`,
      );
    }
    if (filter) replyWithArrays(call, payloadContents(filter), WITH_CHECKSUM);
    else reply.null();
  },
};

const filterstate: Command = {
  name: 'filterstate',
  syntax: 'key',
  summary:
    'Returns the bytes that LOADCHUNK has yet to deliver, and an epoch number that changes with any write that could make a SCANDUMP in progress inconsistent. For a filter with PARTS, it adds their family and their keys, and it shows AS and FOLLOWED.',
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: { ...FIRST_KEY, access: 'describes' },
  withParts: HEAD_ONLY,
  prepare: askRemoteParts,
  run(call) {
    const { args, db, store, reply } = call;
    const entry = db.find(args, 1) ?? refuse(NOT_FOUND);
    const itemType = itemTypeOf(entry.contents);
    reply.value({
      'missing-bytes': missingBytes(entry.filter?.missing),
      epoch: entry.head ? epochOfParts(call, entry) : store.epochOf(entry),
      ...(entry.head && describeParts(entry.key, entry.head)),
      ...(itemType !== BYTES && { as: itemType.name }),
      ...(entry.contents.isFollowed && { followed: 1 }),
    });
  },
};

const filtermissing: Command = {
  name: 'filtermissing',
  syntax: 'key ranges',
  summary:
    'Marks a filter whose slot has moved as incomplete. It appears in the log and the replication stream; clients cannot send it.',
  arity: 3,
  flags: ['write'],
  keys: FIRST_KEY,
  run(call) {
    const { args, db, reply, origin } = call;
    if (!origin.isAccepted) refuse('ERR FILTERMISSING is only for the log and for replicas');
    const entry = db.find(args, 1);
    if (!entry?.filter) refuse(NOT_FOUND);
    db.beforeChange(entry);
    entry.filter.missing = decoding('ERR bad ranges', () => decodeMissing(args.text(2)));
    call.recordRequest();
    reply.ok();
  },
};

/** With these keys a client can go straight to each part's node. */
function describeParts(key: string, { state }: Head): Record<string, Value> {
  return { family: state.family, parts: partKeysOf(key, state) };
}

const restore: Command = {
  name: 'restore',
  syntax: 'key ttl:int payload [REPLACE] [ABSTTL] [IDLETIME seconds:int] [FREQ frequency:int]',
  summary: 'Creates a key from a DUMP payload. A ttl of 0 means no expiry.',
  arity: -4,
  flags: ['write', 'denyoom'],
  categories: ['keyspace', 'dangerous'],
  keys: FIRST_KEY,
  // Even a short payload can be compressed from a long array.
  isLong: ALWAYS,
  forecast({ args }, forecast) {
    const key = args.text(1);
    if (parseRestoreOptions(args).replaces || !forecast.get(key))
      forecast.create(key, {
        sizeBytes: keyBytes(key) + chargedBytes(payloadArrayBytes(args.view(3))),
      });
  },
  *run(call) {
    const { args, db, reply, store } = call;
    const { replaces, isAbsolute } = parseRestoreOptions(args);
    const key = args.text(1);
    if (db.get(key) && !replaces) refuse('BUSYKEY Target key name already exists.');
    const ttl = args.integer(2) ?? refuse(NOT_AN_INTEGER);
    if (ttl < 0) refuse('ERR Invalid TTL value, must be >= 0');
    const expiresAtMs = parseExpiry(call, 2, isAbsolute ? UNIX_MILLISECONDS : MILLISECONDS);
    const payload = args.view(3);
    if (!(yield* hasValidChecksum(payload)))
      refuse('ERR DUMP payload version or checksum are wrong');

    db.ensureRoomFor(key);
    const filter = yield* decodingInSteps(
      'ERR Bad data format',
      decodePayload(payload, store.heap, !call.origin.isAccepted),
    );
    if (isHead(filter)) refuseWithParts('RESTORE');
    try {
      refuseUnfollowing(call, db.get(key), filter);
    } catch (error) {
      releaseFilter(filter);
      throw error;
    }
    const install = (): void => {
      const entry = db.set(key, filter);
      call.record('RESTORE', key, 0, payload, 'REPLACE');
      if (ttl > 0) applyExpiry(call, entry, expiresAtMs);
    };
    // A replica runs a transaction in one go, so there is one only where it is needed.
    if (ttl > 0) store.writes.atomically(install);
    else install();
    reply.ok();
  },
};

/** IDLETIME and FREQ serve eviction, which never happens here: they are checked and dropped. */
function parseRestoreOptions(args: Request): { replaces: boolean; isAbsolute: boolean } {
  const options = { replaces: false, isAbsolute: false };
  for (let at = 4; at < args.count; at++) {
    const option = args.keyword(at);
    if (option === 'REPLACE') {
      options.replaces = true;
    } else if (option === 'ABSTTL') {
      options.isAbsolute = true;
    } else if ((option === 'IDLETIME' || option === 'FREQ') && at + 1 < args.count) {
      const value = args.integer(++at) ?? refuse(NOT_AN_INTEGER);
      if (option === 'IDLETIME' && value < 0) refuse('ERR Invalid IDLETIME value, must be >= 0');
      if (option === 'FREQ' && (value < 0 || value > 255))
        refuse('ERR Invalid FREQ value, must be >= 0 and <= 255');
    } else {
      refuse(SYNTAX_ERROR);
    }
  }
  return options;
}

export const dumpCommands = [dump, restore, filterstate, filtermissing];
