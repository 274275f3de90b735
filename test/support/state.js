// All that a server in this process holds, for comparing two of them.

import { isHead } from '../../filters/parts/head.ts';
import { runToEnd } from '../../kernel/index.ts';
import { isStored } from '../../storage/keyspace/rebuild.ts';
import { encodePayload } from '../../storage/rdb/payload.ts';

const contentsOf = (held) =>
  held && (isHead(held) ? held.header() : runToEnd(encodePayload(held))).toString('latin1');

export function describeEntry({ contents, expiresAtMs, rebuild, source }) {
  const stored = isStored(rebuild) && [
    rebuild.id,
    rebuild.startedAtMs,
    rebuild.failure,
    contentsOf(rebuild.target),
  ];
  return `${contentsOf(contents)} ${expiresAtMs} ${contents.missing} ${stored} ${source?.encode()}`;
}

export const entriesOf = ({ databases }) =>
  databases.flatMap(({ index, entries }) =>
    entries.map((entry) => [`${index}:${entry.key}`, entry]),
  );

export const stateOf = (store) =>
  new Map(entriesOf(store).map(([place, entry]) => [place, describeEntry(entry)]));
