import { type Denial, explain } from '../access/checks.ts';
import { Access } from '../access/permissions.ts';
import type { CommandEntry } from '../table/registry.ts';
import type { Session } from './session.ts';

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
