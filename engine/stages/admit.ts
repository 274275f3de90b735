import type { Request } from '../../protocol/request.ts';
import { denialOf, deny } from '../access/checks.ts';
import { wrongArity } from '../arguments/errors.ts';
import type { Host } from '../session/host.ts';
import { LOADING, type Session } from '../session/session.ts';
import type { CommandEntry } from '../table/registry.ts';
import { CLUSTER_DOWN, redirectionOf } from './routing.ts';

const ECHOED_BYTES = 128;
const WHILE_SUBSCRIBED = ['subscribe', 'unsubscribe', 'ping', 'quit', 'reset'];
const NO_AUTH = 'NOAUTH Authentication required.';

export function unknownCommand(args: Request): string {
  let echoed = '';
  for (let index = 1; index < args.count && echoed.length < ECHOED_BYTES; index++) {
    echoed += `'${args.excerpt(index, ECHOED_BYTES - echoed.length)}' `;
  }
  return `ERR unknown command '${args.excerpt(0)}', with args beginning with: ${echoed}`;
}

/** Why a session may not run, or queue, this command now; undefined if it may. */
export function refusalOf(
  session: Session,
  entry: CommandEntry,
  args: Request,
): string | undefined {
  const { command } = entry;
  if (args.count > 1 && entry.subcommands.all.length > 0) {
    return `ERR unknown subcommand '${args.excerpt(1)}'. Try ${command.name.toUpperCase()} HELP.`;
  }
  if (!entry.accepts(args.count)) return wrongArity(command.name);
  if (session.isReplay) return undefined;
  if (session.needsAuthentication && !command.flags.includes('no_auth')) return NO_AUTH;
  if (session.transaction && command.flags.includes('no_multi')) {
    return 'ERR Command not allowed inside a transaction';
  }
  const denial = permissionRefusal(session, entry, args);
  if (denial !== undefined) return denial;
  if (
    session.kind === 'pubsub' &&
    session.reply.protocol === 2 &&
    !WHILE_SUBSCRIBED.includes(command.name)
  ) {
    return `ERR Can't execute '${command.name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`;
  }
  if (!session.host.persistence) return command.flags.includes('loading') ? undefined : LOADING;
  const { cluster } = session.host;
  return (
    (cluster && redirectionOf(session, cluster, entry, args)) ??
    dataRefusal(session, entry.isWrite, entry.needsFreshData)
  );
}

/** The error that a lookup would get now; undefined if it would be served. */
export function unreadyReason(host: Host): string | undefined {
  return host.persistence ? (fenceRefusal(host) ?? host.replication.readRefusal) : LOADING;
}

/** A node that follows nobody, and cannot prove that it is the primary, may lack anything. */
function fenceRefusal({ cluster, replication }: Host): string | undefined {
  return cluster && !replication.isReplica && !cluster.isServing ? CLUSTER_DOWN : undefined;
}

/** Why the data cannot be used this way now; undefined if it can. */
export function dataRefusal(
  { host, isReplay }: Session,
  writes: boolean,
  reads: boolean,
): string | undefined {
  if (isReplay) return undefined;
  const fenced = writes || reads ? fenceRefusal(host) : undefined;
  if (fenced !== undefined) return fenced;
  if (writes) return host.replication.writeRefusal ?? host.persistence?.writeRefusal;
  return reads ? host.replication.readRefusal : undefined;
}

/**
 * EXEC has already checked its commands together. Only a REPLICAOF among them, or a change to the
 * user, can change the result.
 */
export function refusalInExec(
  session: Session,
  entry: CommandEntry,
  args: Request,
): string | undefined {
  const denial = session.isReplay ? undefined : permissionRefusal(session, entry, args);
  if (denial !== undefined || !session.host.replication.isReplica) return denial;
  return dataRefusal(session, entry.isWrite, entry.needsFreshData);
}

function permissionRefusal(
  session: Session,
  entry: CommandEntry,
  args: Request,
): string | undefined {
  const { permissions } = session.user;
  // A mirror confirms its writes with REPLCONF, which its user need not have for anything else.
  if (permissions.isUnrestricted || (session.isStreamed && entry.name === 'replconf'))
    return undefined;
  if (session.isInternal) return undefined;
  const denial = denialOf(permissions, entry, args);
  return denial && deny(session, denial);
}
