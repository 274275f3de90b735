import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { refuseWithParts } from '../../engine/parts/form.ts';
import type { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { arrayBytes } from '../../filters/filter.ts';
import { isFuse } from '../../filters/fuse/layers.ts';
import { runToEnd, type Steps } from '../../kernel/index.ts';
import { formatGeneral } from '../../protocol/numbers.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import { replyWithLabels } from '../filters/replies.ts';
import { CAPACITY, combineFields, MOST, SUM, sumForm } from '../parts/figures.ts';
import { bloomAccess } from './access.ts';
import { freeBytesOf, reachOf } from './scaling.ts';

// The sizes of RedisBloom's own structures, which it includes in the size that it reports.
const CHAIN_BYTES = 32;
const LAYER_BYTES = 64;

const FIELDS: { keyword: string; label: string; of(filter: BloomChain): number | null }[] = [
  { keyword: 'CAPACITY', label: 'Capacity', of: (filter) => filter.capacity },
  {
    keyword: 'SIZE',
    label: 'Size',
    of: (filter) => CHAIN_BYTES + LAYER_BYTES * filter.layers.length + arrayBytes(filter),
  },
  { keyword: 'FILTERS', label: 'Number of filters', of: (filter) => filter.layerCount },
  { keyword: 'ITEMS', label: 'Number of items inserted', of: (filter) => filter.liveItems },
  { keyword: 'EXPANSION', label: 'Expansion rate', of: (filter) => filter.growth ?? null },
];

export const info: Command = {
  name: 'bf.info',
  syntax:
    'key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION | ERROR | TIGHTENING | MAXSCALEDCAPACITY]',
  summary:
    "Returns a filter's capacity, size, layers, items and expansion, or one of them. The last three fields are Valkey's.",
  arity: -2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  isLong: ({ args }) => args.count === 3 && args.keyword(2) === 'MAXSCALEDCAPACITY',
  withParts: { run: infoOfParts },
  *run(call) {
    const fields = fieldsAskedFor(call);
    const filter = bloomAccess.inspect(call);
    if (fields.length === 0) yield* replyAsValkey(call, filter);
    else
      replyWithFields(
        call,
        fields.map(({ label, of }) => [label, of(filter)]),
      );
  },
};

async function infoOfParts(call: Call, parted: PartedFilter): Promise<void> {
  const fields = fieldsAskedFor(call);
  if (call.args.count === 3 && call.args.keyword(2) === 'MAXSCALEDCAPACITY')
    refuseWithParts('MAXSCALEDCAPACITY');
  if (fields.length === 0)
    return runToEnd(replyAsValkey(call, parted.requireHead().template as BloomChain));
  const values = await combineFields(parted, 'BF.INFO', {
    Capacity: CAPACITY,
    Size: SUM,
    'Number of filters': MOST,
    'Number of items inserted': SUM,
  });
  replyWithFields(
    call,
    fields.map(({ label }) => [label, values[label]]),
  );
}

function fieldsAskedFor({ args }: Call): typeof FIELDS {
  if (args.count > 3) refuse(wrongArity('bf.info'));
  return FIELDS.filter(({ keyword }) => args.count === 2 || keyword === args.keyword(2));
}

function replyWithFields({ reply }: Call, fields: [label: string, Value][]): void {
  if (fields.length === 1 && reply.protocol === 2) reply.value([fields[0][1]]);
  else replyWithLabels(reply, fields);
}

/** Valkey gives a field alone, not in an array or a map. */
function* replyAsValkey({ args, store, reply }: Call, filter: BloomChain): Steps {
  const field = args.keyword(2);
  const grows = filter.growth !== undefined;
  if (field === 'ERROR') reply.double(filter.errorRate);
  else if (field === 'TIGHTENING' && grows) reply.double(filter.tightening);
  else if (field === 'MAXSCALEDCAPACITY' && grows)
    reply.integer((yield* reachOf(filter, freeBytesOf(store.heap))).capacity);
  else refuse('Invalid information value');
}

export const card: Command = {
  name: 'bf.card',
  syntax: 'key',
  summary: 'Returns how many items were added as new.',
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  withParts: sumForm('BF.CARD'),
  run(call) {
    const filter = bloomAccess.findUnlessStrict(call);
    call.reply.integer(filter?.liveItems ?? 0);
  },
};

export const debug: Command = {
  name: 'bf.debug',
  syntax: 'key',
  summary: 'Describes each layer of a filter.',
  arity: 2,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  run(call) {
    const filter = bloomAccess.inspect(call);
    const layers = filter.layers.map(
      ({ shape, added }) =>
        `bytes:${shape.sizeBytes} bits:${8 * shape.sizeBytes} hashes:${shape.hashes} hashwidth:64 ` +
        `capacity:${shape.capacity} size:${added} ratio:${formatGeneral(shape.errorRate)}`,
    );
    const fused = isFuse(filter)
      ? Object.entries({ size: filter.fusedItems, ...filter.fuseShape }).map((field) =>
          field.join(':'),
        )
      : undefined;
    call.reply.value([
      `size:${filter.liveItems}`,
      ...(fused ? [`fuse ${fused.join(' ')}`] : []),
      ...layers,
    ]);
  },
};
