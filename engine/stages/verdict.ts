// What the admit and claim stages decide, and what becomes of a call that cannot go on.

import type { Request } from '../../protocol/request.ts';
import type { Denial } from '../access/checks.ts';
import { replyFor, transactionDiscarded } from '../arguments/errors.ts';
import { deny } from '../session/denials.ts';
import type { ServerCall } from '../session/server-call.ts';
import { UNKNOWN } from './find.ts';

/** Undefined lets the call go on. A string is its error reply. */
export type Verdict = undefined | string | Denial | Wait;

/** Calls `resume` when the call should be tried again, or with the error that should be its reply. */
export type Wait = (resume: (error?: unknown) => void) => void;

/** A call holds no claim while it waits for anything but another claim. */
export function waitFor(call: ServerCall, event: Promise<unknown>): Wait {
  call.releaseClaims();
  return (resume) => event.then(() => resume(), resume);
}

/** The one way to put a call off. Nothing else of its connection runs until `retry` has ended it. */
export function park(call: ServerCall, wait: Wait, retry: (call: ServerCall) => void): void {
  const end = call.suspend();
  wait((error) => {
    try {
      call.forgetTime();
      if (error) reject(call, replyFor(error));
      else if (call.session.link.isOpen) retry(call);
    } catch (bug) {
      return end(bug);
    }
    return end();
  });
}

export function reject(call: ServerCall, cause: string | Denial): void {
  const { session, host, command, reply } = call;
  call.releaseClaims();
  if (command !== UNKNOWN) {
    host.stats.forCommand(command.number).rejected++;
  } else if (isHttp(call.args)) {
    // A web page can make a browser send us HTTP, and its body would be read as inline commands.
    host.logger.warning(`closing ${session.link.address}: it sent an HTTP request`);
    session.link.destroy();
    return;
  }
  const error = typeof cause === 'string' ? cause : deny(session, cause);
  if (call.transaction) session.leaveTransaction();
  else session.transaction?.abort();
  reply.error(call.transaction ? transactionDiscarded(error) : error);
}

function isHttp(args: Request): boolean {
  const isRequestLine = args.count === 3 && /^HTTP\/\d/.test(args.excerpt(2));
  return isRequestLine || ['POST', 'HOST:'].includes(args.keyword(0));
}
