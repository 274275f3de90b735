import { NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import { compileGlob } from '../../engine/arguments/glob.ts';
import { Options } from '../../engine/arguments/options.ts';
import { refuseWithParts } from '../../engine/parts/form.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { Double, type Value } from '../../protocol/reply-writer.ts';
import { type FilterReport, reportOn, shownKey } from '../../reports/filter-report.ts';
import { listFilters, MAX_LISTED_FILTERS } from '../../reports/ranking.ts';
import { refuseIfPart } from '../filters/filter-access.ts';
import {
  CAPACITY,
  combineFields,
  MEAN,
  MOST,
  type Rule,
  SAME_DOUBLE,
  SUM,
} from '../parts/figures.ts';

const DEFAULT_COUNT = 100;

function replyFor(report: FilterReport): Value {
  const { askedRate, source } = report;
  return {
    db: report.db,
    key: Buffer.from(report.key),
    family: report.family,
    items: report.items,
    capacity: report.capacity,
    'initial-capacity': report.initialCapacity,
    fill: new Double(report.fill),
    layers: report.layers,
    bytes: report.bytes,
    error: askedRate === undefined ? null : new Double(askedRate),
    'estimated-error': new Double(report.estimatedRate),
    lookups: report.lookups,
    hits: report.hits,
    'rebuilt-items': report.rebuiltItems ?? null,
    concerns: report.concerns,
    kind: report.kind,
    as: report.as,
    ...(source && {
      source: Buffer.from(source.name),
      'lag-ms': source.lagMs ?? null,
      'max-lag-ms': source.maxLagMs,
      audited: source.audited,
      hidden: source.hidden,
    }),
  };
}

const OF_PARTS: Record<string, Rule> = {
  key: (_, { key }) => Buffer.from(shownKey(key)),
  items: SUM,
  capacity: CAPACITY,
  'initial-capacity': (_, parted) => parted.requireHead().capacity,
  fill: MEAN,
  layers: MOST,
  bytes: SUM,
  error: SAME_DOUBLE,
  'estimated-error': MEAN,
  lookups: SUM,
  hits: SUM,
  'rebuilt-items': SUM,
  'lag-ms': (values, parted) => (values.includes(null) ? null : MOST(values, parted)),
  audited: SUM,
  hidden: SUM,
  // Each kind of concern once, as the last part that has it gives it.
  concerns(lists) {
    const all = lists.flatMap((list) => (list as PeerReply[]).map(fieldsOf));
    return [...new Map(all.map((fields) => [String(fields.name), fields as Value])).values()];
  },
};

const filterhealth: Command<ServerCall> = {
  name: 'filterhealth',
  syntax: 'key',
  summary:
    'Returns how full a filter is, its estimated error rate, its lookups and hits, and anything that needs attention.',
  arity: 2,
  flags: ['readonly'],
  keys: FIRST_KEY,
  categories: ['keyspace'],
  isLong: ALWAYS,
  withParts: {
    async run({ reply }, parted) {
      reply.value(await combineFields(parted, 'FILTERHEALTH', OF_PARTS));
    },
  },
  *run(call) {
    const { args, db, store, reply } = call;
    const entry = db.find(args, 1) ?? refuseIfPart(call, 1) ?? refuse(NOT_FOUND);
    if (entry.head) refuseWithParts('FILTERHEALTH');
    reply.value(replyFor(yield* reportOn(store, db.index, entry)));
  },
};

const filterlist: Command<ServerCall> = {
  name: 'filterlist',
  syntax: '[MATCH pattern:pattern] [COUNT count:int]',
  summary:
    'Returns the same for 100 filters, or COUNT, of all databases: first those that need attention, then the largest. It leaves out keys that the user may not read.',
  arity: -1,
  flags: ['readonly'],
  categories: ['keyspace'],
  isLong: ALWAYS,
  *run({ args, store, reply, session: { user } }) {
    const options = new Options(args, 1, { MATCH: 'value', COUNT: 'value' });
    const { filters, total, needingAttention } = yield* listFilters(store, {
      permissions: user.permissions,
      matches: compileGlob(options.wholeText('MATCH') ?? '*'),
      order: 'attention',
      count: options.integer('COUNT', 0, MAX_LISTED_FILTERS) ?? DEFAULT_COUNT,
    });
    reply.map(3);
    for (const value of ['total', total, 'needing-attention', needingAttention, 'filters'])
      reply.value(value);
    reply.array(filters.length);
    for (const report of filters) {
      yield;
      reply.value(replyFor(report));
    }
  },
};

export const reportCommands = [filterhealth, filterlist];
