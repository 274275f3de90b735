import type { Reply } from '../../client/replies.ts';
import { itemTypeNamed } from '../../filters/items/types.ts';
import {
  DEFAULT_MAX_LAG_MS,
  LEAST_MAX_LAG_MS,
  LONGEST_MAX_LAG_MS,
} from '../../storage/keyspace/source.ts';
import { counted } from '../../text/figures.ts';
import { isClaimedByAnother } from '../follow/claim.ts';
import type { Listener } from '../follow/common/database.ts';
import { showFindings } from '../follow/common/messages.ts';
import { parseTargets } from '../follow/common/targets.ts';
import { followUntil } from '../follow/follower.ts';
import { openDatabase } from '../follow/open.ts';
import { findingsOn, type Plan } from '../follow/plan.ts';
import { oldestPosition, type Position } from '../follow/position.ts';
import { reviewServer, Server, stateOf } from '../follow/server.ts';
import { Client } from '../remote/client.ts';
import { CONNECTION_OPTIONS, endpointOf } from '../remote/endpoint.ts';
import { Exit, fail } from '../shell/failure.ts';
import { note, print } from '../shell/output.ts';
import {
  type Option,
  parseCount,
  parseSize,
  type Subcommand,
  type Values,
} from '../shell/subcommand.ts';

const OPERANDS = ['[KEY=][SCHEMA.]TABLE.COLUMN...'];
const FROM: Record<string, Option> = {
  from: {
    value: 'URL',
    help: 'The database, as postgres://, mysql:// or mariadb://; by default BLOOMERY_FROM.',
  },
};
/** For looking at a column without following it. */
const DEAF: Listener = { add(): void {}, countDeleted(): void {}, spoil(): void {} };

export const follow: Subcommand = {
  name: 'follow',
  operands: OPERANDS,
  summary:
    'Builds a filter for each column of a database, and keeps it current until it is stopped.',
  options: {
    ...FROM,
    'max-lag-ms': {
      value: 'N',
      help: `Lookups fail if the filter may lack rows older than this; ${DEFAULT_MAX_LAG_MS} by default.`,
    },
    slot: {
      value: 'NAME',
      help: 'Have PostgreSQL keep its log under this name, so that a restart needs no scan.',
    },
    as: { value: 'TYPE', help: "Which items are equal; by default as the column's type says." },
    error: { value: 'RATE', help: "By default the old filter's; 1% for a new key." },
    layout: { value: 'NAME', help: "By default the old filter's." },
    parts: {
      value: 'N',
      help: 'Split each filter into so many parts, which a cluster spreads over its shards.',
    },
    'no-audit': {
      help: 'Do not check zeros against the database, and have the server keep no items.',
    },
    'dry-run': { help: 'Say what would be followed and what is missing, and change nothing.' },
    ...CONNECTION_OPTIONS,
  },

  async run(operands, values) {
    const [plan, server] = [parsePlan(operands, values), new Server(endpointOf(values))];
    await review(plan, server);
    if (values['dry-run']) return;
    const stop = new AbortController();
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());
    await followUntil(stop.signal, plan, server);
  },
};

export const unfollow: Subcommand = {
  name: 'unfollow',
  operands: OPERANDS,
  summary:
    "Deletes the columns' filters, and removes from the database what following them has set up.",
  options: {
    ...FROM,
    slot: {
      value: 'NAME',
      help: 'Drop this slot too. One that a filter was last followed with is dropped anyway.',
    },
    ...CONNECTION_OPTIONS,
  },

  async run(operands, values) {
    const plan = parsePlan(operands, values);
    const [database, client] = [
      await openDatabase(plan.url, plan.slot),
      await Client.connect(values),
    ];
    const positions: (Position | undefined)[] = [];
    const keys: string[] = [];
    for (const { key } of plan.targets) {
      const state = await stateOf(client, key);
      if (!state) continue;
      if (!state.followed) fail(Exit.failed, `${key} is not a followed filter`);
      positions.push(oldestPosition(await claimUnused(client, key)));
      keys.push(key);
    }
    const slots = new Set([plan.slot, ...positions.map((position) => position?.slot?.name)]);
    const knowsSlots = positions.filter(Boolean).length === plan.targets.length;
    for (const slot of slots) if (slot !== undefined) await database.dropSlot(slot);
    for (const target of plan.targets) await database.column(target, DEAF).remove(false);
    for (const key of keys) await client.call('DEL', key);
    if (plan.slot === undefined && !knowsSlots && database.name.startsWith('postgres'))
      note(
        'a filter was stale or gone: if it was followed with --slot, give that here too, or it keeps the log',
      );
    await print(
      `deleted ${counted(keys.length, 'filter')}, and removed what following had set up in the database\n`,
    );
  },
};

function parsePlan(operands: string[], values: Values): Plan {
  const { from, slot, as, layout, 'max-lag-ms': lag } = values;
  const maxLagMs = lag === undefined ? DEFAULT_MAX_LAG_MS : parseCount('max-lag-ms', lag);
  if (maxLagMs < LEAST_MAX_LAG_MS || maxLagMs > LONGEST_MAX_LAG_MS)
    fail(Exit.usage, `--max-lag-ms takes from ${LEAST_MAX_LAG_MS} to ${LONGEST_MAX_LAG_MS}`);
  if (slot !== undefined && !/^[a-z\d_]{1,63}$/.test(slot))
    fail(Exit.usage, '--slot takes up to 63 lower-case letters, digits and underscores');
  const { errorRate, parts } = parseSize(values);
  return {
    url: from ?? process.env.BLOOMERY_FROM ?? '',
    targets: parseTargets(operands),
    slot,
    maxLagMs,
    audits: !values['no-audit'],
    itemType: as === undefined ? undefined : itemTypeNamed(as),
    errorRate,
    layout,
    parts,
  };
}

/** Reports all that is wrong on either side at once, and otherwise what will be followed. */
async function review(plan: Plan, server: Server): Promise<void> {
  const [database, life] = [await openDatabase(plan.url, plan.slot), new AbortController()];
  const findings = await database.review();
  const lines: string[] = [];
  for (const target of plan.targets) {
    const description = await database.column(target, DEAF).describe();
    const { name, type, itemType } = description;
    findings.push(...findingsOn(description, plan));
    lines.push(
      `${target.key}: ${name} (${type}) in ${database.name}, as ${(plan.itemType ?? itemType)?.name}\n`,
    );
  }
  database.close();
  try {
    findings.push(...(await reviewServer(server, plan, life.signal)));
  } finally {
    life.abort();
    showFindings(findings);
  }
  if (findings.some(({ isWarning }) => !isWarning)) fail(Exit.failed, 'nothing was changed');
  await print(lines.join(''));
}

async function claimUnused(client: Client, key: string): Promise<Reply[]> {
  try {
    return (await client.call('FILTERSOURCE', key, 'CLAIM', 'unfollow', 'nothing')) as Reply[];
  } catch (error) {
    if (isClaimedByAnother(error)) fail(Exit.failed, `${key} has a follower: stop that first`);
    throw error;
  }
}
