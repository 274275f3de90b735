import { integerIn, NOT_AN_INTEGER, refuse, SYNTAX_ERROR } from '../../engine/arguments/errors.ts';
import type { ServerCall } from '../../engine/session/server-call.ts';
import type { Session } from '../../engine/session/session.ts';
import type { TrackingOptions } from '../../engine/session/tracker.ts';
import type { Command, Flag } from '../../engine/table/command.ts';

const FLAGS: Flag[] = ['loading', 'stale'];
const MAX_PREFIXES = 64;
const MAX_PREFIX_BYTES = 1024;

const tracking: Command<ServerCall> = {
  name: 'client|tracking',
  syntax: '(ON | OFF) [REDIRECT id:int] [PREFIX prefix]... [BCAST] [OPTIN | OPTOUT] [NOLOOP]',
  summary: 'Has the server say when a key that this client has read may have changed.',
  arity: -3,
  flags: FLAGS,
  run(call) {
    const { args, host, reply } = call;
    const options = parseOptions(call);
    if (args.keyword(2) === 'OFF') {
      host.tracking.stop(call.session);
    } else if (args.keyword(2) === 'ON') {
      const combined = combine(call.session.modes?.tracker?.options, options);
      host.tracking.start(call.session, combined, receiverOf(call, options.redirectId));
    } else {
      refuse(SYNTAX_ERROR);
    }
    reply.ok();
  },
};

function parseOptions({ args }: ServerCall): TrackingOptions {
  const words = new Set<string>();
  const prefixes: string[] = [];
  let redirectId = 0;
  for (let at = 3; at < args.count; at++) {
    const word = args.keyword(at);
    if (word === 'REDIRECT' && at + 1 < args.count) {
      if (redirectId !== 0) refuse('ERR A client can only redirect to a single other client');
      redirectId = integerIn(args, ++at, 1, Number.POSITIVE_INFINITY, NOT_AN_INTEGER);
    } else if (word === 'PREFIX' && at + 1 < args.count) {
      checkPrefixLimits(prefixes.push(args.text(++at)), args.length(at));
    } else if (['BCAST', 'OPTIN', 'OPTOUT', 'NOLOOP'].includes(word)) {
      words.add(word);
    } else {
      refuse(SYNTAX_ERROR);
    }
  }
  const choices = (['optin', 'optout'] as const).filter((name) => words.has(name.toUpperCase()));
  const broadcasts = words.has('BCAST');
  if (prefixes.length > 0 && !broadcasts)
    refuse('ERR PREFIX option requires BCAST mode to be enabled');
  if (choices.length > 0 && broadcasts)
    refuse('ERR OPTIN and OPTOUT are not compatible with BCAST');
  if (choices.length > 1) refuse("ERR You can't specify both OPTIN mode and OPTOUT mode");
  if (broadcasts && prefixes.length === 0) prefixes.push('');
  return {
    redirectId,
    prefixes: broadcasts ? prefixes : undefined,
    choice: choices[0],
    ignoresOwnWrites: words.has('NOLOOP'),
  };
}

function checkPrefixLimits(count: number, sizeBytes = 0): void {
  if (count > MAX_PREFIXES || sizeBytes > MAX_PREFIX_BYTES)
    refuse(`ERR a client may track ${MAX_PREFIXES} prefixes, of up to ${MAX_PREFIX_BYTES} bytes`);
}

/** Turning tracking on again adds prefixes, and may not change its kind. */
function combine(old: TrackingOptions | undefined, wanted: TrackingOptions): TrackingOptions {
  const refuseSwitch = (modes: string): never =>
    refuse(
      `ERR You can't switch ${modes} before disabling tracking for this client, and then re-enabling it with a different mode.`,
    );
  if (old && !old.prefixes !== !wanted.prefixes) refuseSwitch('BCAST mode on/off');
  if (old?.choice && wanted.choice && old.choice !== wanted.choice)
    refuseSwitch('OPTIN/OPTOUT mode');
  if (!wanted.prefixes) return wanted;
  const prefixes = [...new Set([...(old?.prefixes ?? []), ...wanted.prefixes])];
  checkPrefixLimits(prefixes.length);
  for (const prefix of prefixes) {
    const other = prefixes.find((each) => each !== prefix && each.startsWith(prefix));
    if (other !== undefined)
      refuse(
        `ERR Prefix '${prefix}' overlaps with another provided prefix '${other}'. Prefixes for a single client must not overlap.`,
      );
  }
  return { ...wanted, prefixes };
}

function receiverOf(call: ServerCall, redirectId: number): Session {
  if (redirectId === 0) return call.session;
  const receiver =
    [...call.host.sessions].find(({ id, origin }) => id === redirectId && !origin.isAccepted) ??
    refuse('ERR The client ID you want redirect to does not exist');
  // Otherwise one user could have another's connection dropped for unread messages.
  if (receiver.user !== call.session.user)
    refuse('ERR invalidations can go only to a client of the same user');
  return receiver;
}

const caching: Command<ServerCall> = {
  name: 'client|caching',
  syntax: '(YES | NO)',
  summary: "Under OPTIN or OPTOUT, says whether the next command's keys are tracked.",
  arity: 3,
  flags: FLAGS,
  run({ args, reply, session: { modes } }) {
    const tracker = modes?.tracker;
    if (!tracker?.options.choice)
      refuse(
        'ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled',
      );
    const word = args.keyword(2);
    const needed = word === 'YES' ? 'OPTIN' : word === 'NO' ? 'OPTOUT' : refuse(SYNTAX_ERROR);
    if (tracker.options.choice !== needed.toLowerCase())
      refuse(
        `ERR CLIENT CACHING ${word} is only valid when tracking is enabled in ${needed} mode.`,
      );
    tracker.caching = 'next';
    reply.ok();
  },
};

const getredir: Command<ServerCall> = {
  name: 'client|getredir',
  summary: 'Returns the ID that invalidations go to: 0 for this client, and -1 without tracking.',
  arity: 2,
  flags: FLAGS,
  run: ({ reply, session: { modes } }) => reply.integer(modes?.tracker?.options.redirectId ?? -1),
};

const trackinginfo: Command<ServerCall> = {
  name: 'client|trackinginfo',
  summary: "Returns this client's tracking options.",
  arity: 2,
  flags: FLAGS,
  run({ reply, session: { modes } }) {
    const tracker = modes?.tracker;
    const { prefixes, choice, ignoresOwnWrites, redirectId = -1 } = tracker?.options ?? {};
    const flags = [
      tracker ? 'on' : 'off',
      prefixes && 'bcast',
      choice,
      tracker?.caching === 'now' && (choice === 'optin' ? 'caching-yes' : 'caching-no'),
      ignoresOwnWrites && 'noloop',
      tracker?.isRedirectBroken && 'broken_redirect',
    ];
    reply.value({
      flags: new Set(flags.filter((flag) => typeof flag === 'string')),
      redirect: redirectId,
      prefixes: prefixes ?? [],
    });
  },
};

export const trackingCommands = [tracking, caching, getredir, trackinginfo];
