// Whether a user may make a call, by what the command table says of it.

import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { type KeyRange, positionsIn } from '../table/keys.ts';
import type { CommandEntry } from '../table/registry.ts';
import { Access, type Permissions } from './permissions.ts';

export interface Denial {
  readonly reason: 'command' | 'key' | 'channel' | 'lease' | 'auth';
  readonly object: string;
}

export function denialOf(
  permissions: Permissions,
  entry: CommandEntry,
  args: Request,
): Denial | undefined {
  const { keys, channels } = entry;
  if (!permissions.mayRun(entry) && !entry.command.flags.includes('no_auth'))
    return { reason: 'command', object: entry.name };
  for (const at of keys && !permissions.hasAllKeys ? positionsIn(keys, args) : []) {
    const needed = accessAt(entry, at);
    if (args.length(at) > MAX_TEXT_BYTES || !permissions.mayUseKey(args.text(at), needed))
      return { reason: 'key', object: args.excerpt(at) };
  }
  for (const at of positionsIn(channels, args)) {
    if (args.length(at) > MAX_TEXT_BYTES || !permissions.mayUseChannel(args.text(at)))
      return { reason: 'channel', object: args.excerpt(at) };
  }
  return undefined;
}

function accessAt(entry: CommandEntry, at: number): number {
  const { first, access } = entry.keys as KeyRange;
  if (access === 'describes') return Access.either;
  if (access === 'moves' && at === first) return Access.both;
  return entry.writesKeyAt(at) ? Access.write : Access.read;
}

/** Unless `namesObject`, a key or a channel is left out, as Redis leaves it out of errors. */
export function explain({ reason, object }: Denial, user: string, namesObject = false): string {
  if (reason === 'command') return `User ${user} has no permissions to run the '${object}' command`;
  if (reason === 'lease')
    return `User ${user} has no permissions to hold a lease: it needs +@lease`;
  return namesObject
    ? `User ${user} has no permissions to access the '${object}' ${reason}`
    : `No permissions to access a ${reason}`;
}
