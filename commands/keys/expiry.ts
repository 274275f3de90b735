import { NOT_AN_INTEGER, refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { HEAD_ONLY } from '../../engine/parts/form.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { MAX_INT64, MIN_INT64, parseInt64 } from '../../protocol/numbers.ts';
import type { Request } from '../../protocol/request.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';

/** How a command counts time. */
interface Scale {
  readonly unitMs: bigint;
  readonly isRelative: boolean;
  readonly unit: string;
}

const SECONDS: Scale = { unitMs: 1000n, isRelative: true, unit: 'seconds' };
export const MILLISECONDS: Scale = { unitMs: 1n, isRelative: true, unit: 'milliseconds' };
const UNIX_SECONDS: Scale = { unitMs: 1000n, isRelative: false, unit: 'unix-time-seconds' };
export const UNIX_MILLISECONDS: Scale = {
  unitMs: 1n,
  isRelative: false,
  unit: 'unix-time-milliseconds',
};

type Condition = (current: bigint | undefined, proposed: bigint) => boolean;

/** For GT and LT, a key without an expiry counts as expiring infinitely late. */
const CONDITIONS: Record<string, Condition> = {
  NX: (current) => current === undefined,
  XX: (current) => current !== undefined,
  GT: (current, proposed) => current !== undefined && proposed > current,
  LT: (current, proposed) => current === undefined || proposed < current,
};

/** The absolute time that the argument at `index` stands for. */
export function parseExpiry(call: Call, index: number, { unitMs, isRelative } = SECONDS): bigint {
  const value = parseInt64(call.args.excerpt(index)) ?? refuse(NOT_AN_INTEGER);
  const timeMs = value * unitMs + (isRelative ? BigInt(call.nowMs) : 0n);
  if (timeMs > MAX_INT64 || value * unitMs < MIN_INT64) {
    refuse(`ERR invalid expire time in '${call.name}' command`);
  }
  return timeMs;
}

/** Sets an expiry, or deletes the key if that time has passed, and records which. */
export function applyExpiry(call: Call, entry: Entry, timeMs: bigint): void {
  // A replay never deletes here: the key was alive when this was recorded, and its DEL is recorded
  // separately. A head is deleted along with its parts, by whoever next finds it expired.
  if (timeMs <= call.nowMs && !call.origin.isAccepted && !entry.head) {
    call.db.remove(entry);
    call.record('DEL', entry.key);
  } else {
    call.db.setExpiry(entry, timeMs);
    call.record('PEXPIREAT', entry.key, timeMs);
  }
}

function parseConditions(args: Request): Condition[] {
  const keywords = new Set<string>();
  for (let at = 3; at < args.count; at++) {
    if (!Object.hasOwn(CONDITIONS, args.keyword(at)))
      refuse(`ERR Unsupported option ${args.excerpt(at)}`);
    keywords.add(args.keyword(at));
  }
  if (keywords.has('NX') && keywords.size > 1)
    refuse('ERR NX and XX, GT or LT options at the same time are not compatible');
  if (keywords.has('GT') && keywords.has('LT'))
    refuse('ERR GT and LT options at the same time are not compatible');
  return [...keywords].map((keyword) => CONDITIONS[keyword]);
}

function expireCommand(name: string, scale: Scale): Command {
  return {
    name,
    syntax: `key ${scale.unit}:int [NX | XX | GT | LT]`,
    summary: `Makes a key expire ${scale.isRelative ? 'after' : 'at'} the given time.`,
    arity: -3,
    flags: ['write', 'fast'],
    keys: FIRST_KEY,
    withParts: HEAD_ONLY,
    forecast(call, forecast) {
      const [key, timeMs] = [call.args.text(1), parseExpiry(call, 2, scale)];
      const current = call.store.databases[forecast.selected].get(key)?.expiresAtMs;
      const applies = parseConditions(call.args).every((holds) => holds(current, timeMs));
      if (applies && timeMs <= call.nowMs) forecast.set(key, undefined);
    },
    run(call) {
      const { args, db, reply } = call;
      const conditions = parseConditions(args);
      const timeMs = parseExpiry(call, 2, scale);
      const entry = db.get(args.text(1));
      const applies =
        entry !== undefined && conditions.every((holds) => holds(entry.expiresAtMs, timeMs));
      if (applies) applyExpiry(call, entry, timeMs);
      reply.integer(Number(applies));
    },
  };
}

function ttlCommand(name: string, { unitMs, isRelative, unit }: Scale): Command {
  return {
    name,
    syntax: 'key',
    summary: `Returns ${isRelative ? 'the time until' : 'when'} a key expires, in ${unit}; -1 if it never does, and -2 if it is missing.`,
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: FIRST_KEY,
    withParts: HEAD_ONLY,
    run({ args, db, reply, nowMs }) {
      const entry = db.get(args.text(1));
      if (entry?.expiresAtMs === undefined) return reply.integer(entry ? -1 : -2);
      const timeMs = entry.expiresAtMs - (isRelative ? BigInt(nowMs) : 0n);
      return reply.integer(timeMs < 0n ? 0 : (timeMs + unitMs / 2n) / unitMs);
    },
  };
}

const persist: Command = {
  name: 'persist',
  syntax: 'key',
  summary: "Removes a key's expiry.",
  arity: 2,
  flags: ['write', 'fast'],
  keys: FIRST_KEY,
  withParts: HEAD_ONLY,
  run(call) {
    const entry = call.db.get(call.args.text(1));
    const expires = entry?.expiresAtMs !== undefined;
    if (expires) {
      call.db.setExpiry(entry, undefined);
      call.recordRequest();
    }
    call.reply.integer(Number(expires));
  },
};

export const expiryCommands = [
  expireCommand('expire', SECONDS),
  expireCommand('pexpire', MILLISECONDS),
  expireCommand('expireat', UNIX_SECONDS),
  expireCommand('pexpireat', UNIX_MILLISECONDS),
  ttlCommand('ttl', SECONDS),
  ttlCommand('pttl', MILLISECONDS),
  ttlCommand('expiretime', UNIX_SECONDS),
  ttlCommand('pexpiretime', UNIX_MILLISECONDS),
  persist,
];
