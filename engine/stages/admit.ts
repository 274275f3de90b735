// Whether a call may run now. A check changes nothing that a repeat would change again, since a call
// is admitted anew after each wait, and a queued one again inside its EXEC.

import { LOADING } from '../../protocol/errors.ts';
import type { Request } from '../../protocol/request.ts';
import { denialOf } from '../access/checks.ts';
import { wrongArity } from '../arguments/errors.ts';
import type { Host } from '../session/host.ts';
import type { ServerCall } from '../session/server-call.ts';
import { MAX_TRANSACTION_BYTES } from '../session/transaction.ts';
import { UNKNOWN } from './find.ts';
import { CLUSTER_DOWN, checkLeasedSlots, checkPartOwner, checkSlot } from './routing.ts';
import type { Verdict } from './verdict.ts';

const ECHOED_BYTES = 128;
const WHILE_SUBSCRIBED = ['subscribe', 'unsubscribe', 'ping', 'quit', 'reset'];

/**
 * Pipelined calls that differ only in their item are admitted as one, so a check here may read the
 * command, its keys and the connection, but no item. `isRepeat` says that a call of the same command
 * has just been admitted to the same batch, so a slow check that reads no argument may pass at once.
 */
export function admit(call: ServerCall, isRepeat = false): Verdict {
  if (call.origin.isAccepted) return checkSyntax(call);
  return (
    checkSyntax(call) ??
    checkLogin(call) ??
    checkQueueing(call) ??
    checkPermissions(call) ??
    checkSubscription(call) ??
    checkServer(call, isRepeat) ??
    checkQueueLength(call)
  );
}

function checkSyntax({ command, args }: ServerCall): Verdict {
  if (command === UNKNOWN) return unknownCommand(args);
  if (args.count > 1 && command.subcommands.all.length > 0)
    return `ERR unknown subcommand '${args.excerpt(1)}'. Try ${command.name.toUpperCase()} HELP.`;
  return command.accepts(args.count) ? undefined : wrongArity(command.name);
}

function unknownCommand(args: Request): string {
  let echoed = '';
  for (let index = 1; index < args.count && echoed.length < ECHOED_BYTES; index++)
    echoed += `'${args.excerpt(index, ECHOED_BYTES - echoed.length)}' `;
  return `ERR unknown command '${args.excerpt(0)}', with args beginning with: ${echoed}`;
}

function checkLogin({ session, command }: ServerCall): Verdict {
  if (!session.needsAuthentication || session.isInExec) return undefined;
  return command.command.flags.includes('no_auth') ? undefined : 'NOAUTH Authentication required.';
}

function checkQueueing({ session, command }: ServerCall): Verdict {
  return session.transaction && command.command.flags.includes('no_multi')
    ? 'ERR Command not allowed inside a transaction'
    : undefined;
}

function checkPermissions({ session, command, args, origin }: ServerCall): Verdict {
  const { permissions } = session.user;
  if (permissions.isUnrestricted || origin.isInternal) return undefined;
  // A mirror confirms its writes with REPLCONF, which its user need not have for anything else.
  if (session.isStreamed && command.name === 'replconf') return undefined;
  return denialOf(permissions, command, args);
}

function checkSubscription({ session, command: { name }, reply }: ServerCall): Verdict {
  if (session.kind !== 'pubsub' || reply.protocol === 3 || session.isInExec) return undefined;
  return WHILE_SUBSCRIBED.includes(name)
    ? undefined
    : `ERR Can't execute '${name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`;
}

/** Whether this server has the call's data, and may use it. */
function checkServer(call: ServerCall, isRepeat: boolean): Verdict {
  const { host, command } = call;
  if (isRepeat) return checkKeys(call);
  if (!host.persistence) return command.command.flags.includes('loading') ? undefined : LOADING;
  // EXEC has checked its calls together, and must not stop halfway, unless one was a REPLICAOF.
  if (call.session.isInExec && !host.replication.isReplica) return undefined;
  return checkKeys(call) ?? dataRefusal(host, command.isWrite, command.needsFreshData);
}

function checkKeys(call: ServerCall): Verdict {
  const { cluster, replication } = call.host;
  if (cluster)
    return call.session.isInExec
      ? undefined
      : (checkSlot(call, cluster) ?? checkPartOwner(call, cluster));
  const { leasedSlots } = replication;
  return leasedSlots && !call.writes ? checkLeasedSlots(call, leasedSlots) : undefined;
}

function checkQueueLength({ session, isQueued, args }: ServerCall): Verdict {
  if (!isQueued) return undefined;
  const queuedBytes = session.transaction?.commands.length ?? 0;
  return queuedBytes + args.sizeBytes > MAX_TRANSACTION_BYTES
    ? `ERR a transaction is limited to ${MAX_TRANSACTION_BYTES} bytes`
    : undefined;
}

/** Why the data cannot be used this way now; undefined if it can. */
export function dataRefusal(host: Host, writes: boolean, reads: boolean): string | undefined {
  if (!writes && !reads) return undefined;
  const { cluster, replication, persistence } = host;
  // A node that follows nobody, and cannot prove that it is the primary, may lack anything.
  if (cluster && !replication.isReplica && !cluster.isServing) return CLUSTER_DOWN;
  return writes ? (replication.writeRefusal ?? persistence?.writeRefusal) : replication.readRefusal;
}

/** The error that a lookup would get now; undefined if it would be served. */
export function unreadyReason(host: Host): string | undefined {
  return host.persistence ? dataRefusal(host, false, true) : LOADING;
}
