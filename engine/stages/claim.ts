// Which keys a command needs, from the command table.

import { Decoder } from '../../protocol/decoder.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { ANY_DATABASE, Claim, type KeyUse } from '../../storage/keyspace/locks.ts';
import type { Session } from '../session/session.ts';
import { lastPosition } from '../table/command.ts';
import type { CommandEntry, Registry } from '../table/registry.ts';

/** A short command with more keys than this waits for all of them. */
const MAX_LISTED_KEYS = 4096;

export function claimOf(
  session: Session,
  command: CommandEntry,
  args: Request,
  isLong: boolean,
): Claim {
  const { transaction, db, host } = session;
  if (transaction && command.name === 'exec')
    return claimOfTransaction(host.commands, transaction.commands.view(), db.index);
  const uses = keyUsesOf(command, args, db.index);
  if (uses.length > MAX_LISTED_KEYS) return new Claim([], false, 'writes');
  return new Claim(uses, isLong, command.command.usesAllKeys);
}

export function claimOfTransaction(commands: Registry, queued: Buffer, selected: number): Claim {
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  decoder.feed(queued);
  const uses: KeyUse[] = [];
  let all: Claim['all'];
  for (let database = selected; decoder.next(); ) {
    const command = commands.find(decoder.request);
    if (!command) continue;
    if (command.name === 'select') database = ANY_DATABASE;
    if (all !== 'writes') all = command.command.usesAllKeys ?? all;
    uses.push(...keyUsesOf(command, decoder.request, database));
    if (uses.length > MAX_LISTED_KEYS) return new Claim([], false, 'writes');
  }
  return new Claim(uses, false, all);
}

/** It stops once it has passed `most`. */
export function keyUsesOf(
  { command, isWrite }: CommandEntry,
  args: Request,
  selected: number,
  most = MAX_LISTED_KEYS,
): KeyUse[] {
  if (!command.keys) return [];
  const { first, step = 1, written, crossesDatabases } = command.keys;
  const database = crossesDatabases ? ANY_DATABASE : selected;
  const end = lastPosition(command.keys, args);
  const uses: KeyUse[] = [];
  for (let at = first; at <= end && uses.length <= most; at += step) {
    // No key can be longer.
    if (args.length(at) <= MAX_TEXT_BYTES)
      uses.push({ database, key: args.text(at), writes: isWrite && (written ?? at) === at });
  }
  return uses;
}
