// Whether a user may make a call, by what the command table says of it.

import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import type { Session } from '../session/session.ts';
import { type KeyRange, lastPosition } from '../table/command.ts';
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
  if (keys && !permissions.hasAllKeys) {
    for (let at = keys.first; at <= lastPosition(keys, args); at += keys.step ?? 1) {
      const needed = accessAt(keys, entry.isWrite, at);
      if (args.length(at) > MAX_TEXT_BYTES || !permissions.mayUseKey(args.text(at), needed))
        return { reason: 'key', object: args.excerpt(at) };
    }
  }
  if (!channels) return undefined;
  for (let at = channels.first; at <= lastPosition(channels, args); at++) {
    if (args.length(at) > MAX_TEXT_BYTES || !permissions.mayUseChannel(args.text(at)))
      return { reason: 'channel', object: args.excerpt(at) };
  }
  return undefined;
}

function accessAt({ first, written, access }: KeyRange, isWrite: boolean, at: number): number {
  if (access === 'describes') return Access.either;
  if (access === 'moves' && at === first) return Access.both;
  return isWrite && (written ?? at) === at ? Access.write : Access.read;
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

/** Logs a denial, and returns its error reply. */
export function deny(session: Session, denial: Denial): string {
  session.host.accessLog.add(denial, session.user.name, session);
  const prefix = session.isInExec
    ? 'ACLs rules changed between the moment the transaction was accumulated and the EXEC call. ' +
      'This command is no longer allowed for the following reason: '
    : '';
  return `NOPERM ${prefix}${explain(denial, session.user.name)}`;
}

/** Whether the session's user still exists, and may have all that the session is sent unasked. */
export function isStillAllowed({ user, host, channels, stream }: Session): boolean {
  const { permissions } = user;
  if (host.users.get(user.name) !== user) return false;
  if (stream && !permissions.mayRun(host.commands.named(stream.command) as CommandEntry))
    return false;
  if (stream?.key !== undefined && !permissions.mayUseKey(stream.key, Access.read)) return false;
  return [...channels].every((channel) => permissions.mayUseChannel(channel));
}
