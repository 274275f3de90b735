import { ITEM_EXISTS, refuse } from '../../engine/arguments/errors.ts';
import { Options } from '../../engine/arguments/options.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { FormatError } from '../../filters/errors.ts';
import { type ExchangeFormat, exportedRange, importFilter } from '../../filters/exchange/format.ts';
import { exchangeFormatNamed } from '../../filters/exchange/index.ts';
import { arrayBytes } from '../../filters/filter.ts';
import { chargedBytes } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { keyBytes } from '../../storage/keyspace/entry.ts';
import { isLargeRequest } from '../filters/batches.ts';
import { refuseUnfollowing } from '../filters/followed.ts';
import { replyWithArrays } from '../filters/replies.ts';
import { bloomAccess } from './access.ts';

/** Small enough that BF.IMPORT accepts the result, even as base64. */
const MAX_EXPORT_BYTES = 256 * 1024 * 1024;

function formatOf(args: Request): ExchangeFormat {
  return (
    exchangeFormatNamed(args.excerpt(2)) ??
    refuse(`ERR unknown format '${args.excerpt(2)}': choose FIRESTORE or GUAVA`)
  );
}

const importCommand: Command = {
  name: 'bf.import',
  syntax: 'key (FIRESTORE | GUAVA) data [REPLACE]',
  summary: "Creates a filter from Firestore's JSON, or from the bytes of Guava's writeTo.",
  arity: -4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: isLargeRequest,
  forecast({ args }, forecast) {
    if (args.count === 4 && forecast.get(args.text(1))) return;
    const { bits } = formatOf(args).decode(args.view(3));
    forecast.create(args.text(1), {
      sizeBytes: keyBytes(args.text(1)) + chargedBytes(Math.ceil(bits / 8)),
    });
  },
  *run(call) {
    const { args, db, store, reply } = call;
    const key = args.text(1);
    const format = formatOf(args);
    const replaces = new Options(args, 4, { REPLACE: 'flag' }).has('REPLACE');
    if (!replaces && bloomAccess.find(call)) refuse(ITEM_EXISTS);
    refuseUnfollowing(call, db.get(key), undefined);
    if (!db.get(key)) db.ensureRoomFor(key);
    try {
      db.set(key, yield* importFilter(format, args.view(3), store.heap));
    } catch (error) {
      if (error instanceof FormatError)
        refuse(`ERR invalid ${format.layout.name} filter: ${error.message}`);
      throw error;
    }
    call.recordRequest();
    reply.ok();
  },
};

const exportCommand: Command = {
  name: 'bf.export',
  syntax: 'key (FIRESTORE | GUAVA)',
  summary: "Returns a filter of that layout in Firestore's or Guava's own form.",
  arity: 3,
  flags: ['readonly'],
  keys: FIRST_KEY,
  forecast: ({ args }, forecast) => forecast.dump(args.text(1)),
  run(call) {
    const format = formatOf(call.args);
    const filter = bloomAccess.get(call);
    if (arrayBytes(filter) > MAX_EXPORT_BYTES)
      refuse(
        `ERR the filter passes ${MAX_EXPORT_BYTES} bytes: use BF.SCANDUMP, or "bloomery export"`,
      );
    const { shape } = filter.layers[0];
    replyWithArrays(call, [exportedRange(format, filter)], {
      encodedLength: () => format.encodedLength(shape),
      encode: (pieces) => format.encode(shape, pieces),
    });
  },
};

export const exchangeCommands = [importCommand, exportCommand];
