import { quote } from '../../protocol/quoting.ts';
import type { Request } from '../../protocol/request.ts';
import { argumentsPerCall, shownArgument } from '../observe/slow-log.ts';
import type { Session } from '../session/session.ts';
import type { Command } from '../table/command.ts';

const MAX_ARGUMENT_BYTES = 64 * 1024;
const MAX_LINE_BYTES = 1024 * 1024;

/** Shows a request to every client that ran MONITOR. */
export function feedMonitors(session: Session, command: Command, args: Request): void {
  if (command.flags.includes('admin')) return;
  const seconds = (session.store.nowMs() / 1000).toFixed(6);
  for (let call = 0; call < args.calls; call++) {
    let line = `${seconds} [${session.db.index} ${session.link.address}]`;
    let position = 0;
    for (; position < argumentsPerCall(args) && line.length < MAX_LINE_BYTES; position++) {
      line += ` ${quote(shownArgument(command, args, call, position, MAX_ARGUMENT_BYTES))}`;
    }
    if (position < argumentsPerCall(args))
      line += ` "... (${argumentsPerCall(args) - position} more arguments)"`;
    for (const monitor of session.host.monitors) {
      // Skip a monitor that is running EXEC: the line would land inside that reply and corrupt it.
      if (!monitor.isInExec) monitor.pushes.status(line);
    }
  }
  for (const monitor of session.host.monitors) monitor.link.push();
}
