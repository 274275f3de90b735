// Tells INFO, SLOWLOG, LATENCY, MONITOR and the tracking table of a call that has run.

import { monitorLines } from '../observe/monitor-feed.ts';
import type { ServerCall } from '../session/server-call.ts';

/** `errors` is how many of its replies were errors. */
export function account(call: ServerCall, durationMs: number, errors: number): void {
  count(call, call.args.calls, durationMs, errors);
  call.host.slowLog.consider(call, call.command.command, call.session, durationMs);
  announce(call);
}

/** The part of `account` that needs no arguments. */
export function count(
  { host, command }: ServerCall,
  calls: number,
  durationMs: number,
  errors: number,
): void {
  const counts = host.stats.countCalls(command.number, calls, durationMs);
  if (errors > 0) counts.failed += Math.min(errors, calls);
  host.latency.consider(command.command, durationMs / calls);
}

/** The part of `account` that needs no duration. */
export function announce(call: ServerCall): void {
  const { session, command, host } = call;
  session.modes?.tracker?.noteCall(command, call.args);
  if (host.monitors.size > 0 && !command.command.flags.includes('admin')) feedMonitors(call);
}

function feedMonitors(call: ServerCall): void {
  const { monitors } = call.host;
  for (const line of monitorLines(call, call.command.command, call.session.link.address)) {
    // In a monitor that is running EXEC, the line would land inside that reply.
    for (const monitor of monitors) if (!monitor.isInExec) monitor.pushes.status(line);
  }
  for (const monitor of monitors) monitor.link.push();
}
