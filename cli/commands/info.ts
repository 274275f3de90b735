import type { Family } from '../../filters/filter.ts';
import { BYTES } from '../../filters/items/types.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import type { FilterReport } from '../../reports/filter-report.ts';
import type { Listing } from '../../reports/ranking.ts';
import { cellsOf, countsOf, kindOf, notesOf, topicsOf } from '../../server/status/summary.ts';
import { printable } from '../../text/printable.ts';
import { Client, type Reply, ServerError } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { Exit, fail } from '../shell/failure.ts';
import { note, print } from '../shell/output.ts';
import { parseCount, type Subcommand, type Values } from '../shell/subcommand.ts';

/** INFO's fields that look like numbers, and are not. */
const TEXT_FIELDS = /version|_id$|replid/;

export const info: Subcommand = {
  name: 'info',
  operands: ['[KEY]'],
  summary:
    'Shows how the server and its filters are doing, or one filter, and what needs attention.',
  options: {
    json: { help: 'Print JSON.' },
    match: { value: 'PATTERN', help: 'Only the keys that match, such as "users:*".' },
    count: { value: 'N', help: 'How many filters to list; by default 100.' },
    ...CONNECTION_OPTIONS,
  },

  async run([key], values) {
    const client = await Client.connect(values, key);
    if (key !== undefined) {
      const report = await askReport(client, key);
      return print(values.json ? jsonOf(report) : tableOf([report]));
    }
    const server = await askInfo(client);
    if (server && !server.bloomery_version) fail(Exit.failed, `${client.address} is not Bloomery`);
    // A server that serves no lookups lists no filters either, and its own state then says why.
    const listing = server?.bloomery_ready === 0 ? undefined : await askListing(client, values);
    if (!server) note("the server's own state is left out, since this user may not run INFO");
    if (values.json) return print(jsonOf({ server, ...listing }));
    const topics = (server ? topicsOf(server) : []).map(
      ({ title, lines, problem }) =>
        `${title.padEnd(13)}${lines.join('; ')}\n${problem ? `  ! ${printable(problem)}\n` : ''}`,
    );
    const { filters = [], total = 0, needingAttention = 0 } = listing ?? {};
    const counts = listing ? `${countsOf(filters.length, total, needingAttention)}\n` : '';
    return print([topics.join(''), counts, tableOf(filters)].filter(Boolean).join('\n'));
  },
};

/** Undefined if the user may not run INFO. */
async function askInfo(client: Client): Promise<InfoFields | undefined> {
  const text = await client.callIfPossible('INFO');
  const fields = [...String(text).matchAll(/^(\w+):(.*)$/gm)].map(([, name, value]) => [
    name,
    /^-?[\d.]+$/.test(value) && !TEXT_FIELDS.test(name) && Number.isFinite(Number(value))
      ? Number(value)
      : value,
  ]);
  return text === undefined ? undefined : Object.fromEntries(fields);
}

async function askReport(client: Client, key: string): Promise<FilterReport> {
  try {
    return reportOf(await client.call('FILTERHEALTH', key));
  } catch (error) {
    if (error instanceof ServerError && error.reply === 'ERR not found')
      fail(Exit.failed, `there is no key ${key}`);
    throw error;
  }
}

async function askListing(client: Client, { match = '*', count }: Values): Promise<Listing> {
  const most = count === undefined ? [] : ['COUNT', parseCount('count', count)];
  const fields = fieldsOf(await client.call('FILTERLIST', 'MATCH', match, ...most));
  return {
    total: Number(fields.total),
    needingAttention: Number(fields['needing-attention']),
    filters: (fields.filters as Reply[]).map(reportOf),
  };
}

function reportOf(reply: Reply): FilterReport {
  const fields = fieldsOf(reply);
  const number = (name: string): number => Number(String(fields[name]));
  const optional = (name: string): number | undefined =>
    fields[name] === null ? undefined : number(name);
  return {
    db: number('db'),
    key: String(fields.key),
    family: String(fields.family) as Family,
    // An older server gives neither of these.
    kind: String(fields.kind ?? fields.family) as FilterReport['kind'],
    as: String(fields.as ?? BYTES.name),
    items: number('items'),
    capacity: number('capacity'),
    initialCapacity: number('initial-capacity'),
    fill: number('fill'),
    layers: number('layers'),
    bytes: number('bytes'),
    askedRate: optional('error'),
    estimatedRate: number('estimated-error'),
    lookups: number('lookups'),
    hits: number('hits'),
    rebuiltItems: optional('rebuilt-items'),
    source:
      fields.source === undefined
        ? undefined
        : {
            name: String(fields.source),
            lagMs: optional('lag-ms'),
            maxLagMs: number('max-lag-ms'),
            audited: number('audited'),
            hidden: number('hidden'),
          },
    concerns: (fields.concerns as Reply[]).map(fieldsOf).map(({ name, problem, advice }) => ({
      name: String(name),
      problem: String(problem),
      advice: String(advice),
    })),
  };
}

function jsonOf(value: object): string {
  return `${JSON.stringify(value, (_, field) => field ?? null, 2)}\n`;
}

function tableOf(reports: readonly FilterReport[]): string {
  const rows = reports.map((report) => ({
    Key: printable(report.key),
    Db: String(report.db),
    Kind: kindOf(report),
    ...cellsOf(report),
  }));
  if (rows.length === 0) return '';
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row))];
  const widths = lines[0].map((_, column) =>
    Math.max(...lines.map((cells) => cells[column].length)),
  );
  return lines
    .map((cells, line) => {
      const padded = cells.map((cell, column) =>
        cell[column === 0 ? 'padEnd' : 'padStart'](widths[column]),
      );
      const notes = line === 0 ? [] : notesOf(reports[line - 1]);
      return `${padded.join('  ')}\n${notes.map((note) => `    ${printable(note)}\n`).join('')}`;
    })
    .join('');
}
