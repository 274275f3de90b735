// Which keys a call needs, from the command table.

import { Decoder } from '../../protocol/decoder.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { ANY_DATABASE, type KeyUse, type Needs } from '../../storage/keyspace/locks.ts';
import type { ServerCall } from '../session/server-call.ts';
import { positionsIn } from '../table/keys.ts';
import type { CommandEntry, Registry } from '../table/registry.ts';

/** A call with more keys than this claims all keys instead. */
const MAX_LISTED_KEYS = 4096;
const EVERYTHING: Needs = { uses: [], all: 'writes' };

export function needsOf({ transaction, host, command, args, db }: ServerCall): Needs {
  if (transaction) return needsOfQueue(host.commands, transaction.commands.view(), db.index);
  if (positionsIn(command.keys, args).length > MAX_LISTED_KEYS) return EVERYTHING;
  return { uses: keyUsesOf(command, args, db.index), all: command.command.usesAllKeys };
}

export function needsOfQueue(commands: Registry, queued: Buffer, selected: number): Needs {
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  decoder.feed(queued);
  const uses: KeyUse[] = [];
  let all: Needs['all'];
  for (let database = selected; decoder.next(); ) {
    const { request } = decoder;
    const command = commands.find(request);
    if (!command) continue;
    if (uses.length + positionsIn(command.keys, request).length > MAX_LISTED_KEYS)
      return EVERYTHING;
    if (command.name === 'select') database = ANY_DATABASE;
    if (all !== 'writes') all = command.command.usesAllKeys ?? all;
    uses.push(...keyUsesOf(command, request, database));
  }
  return { uses, all };
}

/** An argument that is too long to be a key is left out. */
export function keyUsesOf(command: CommandEntry, args: Request, selected: number): KeyUse[] {
  const database = command.keys?.crossesDatabases ? ANY_DATABASE : selected;
  return positionsIn(command.keys, args)
    .filter((at) => args.length(at) <= MAX_TEXT_BYTES)
    .map((at) => ({ database, key: args.text(at), writes: command.writesKeyAt(at) }));
}
