// The steps of FILTERSOURCE on one filter, or on one part. docs/following.md has the protocol.

import { hazard } from '../../client/hazard.ts';
import {
  decoding,
  integerIn,
  NOT_AN_INTEGER,
  NOT_FOUND,
  refuse,
  wrongArity,
} from '../../engine/arguments/errors.ts';
import { Options } from '../../engine/arguments/options.ts';
import type { Call } from '../../engine/call/call.ts';
import type { FollowedEntry } from '../../storage/keyspace/entry.ts';
import {
  type Claimant,
  DEFAULT_MAX_LAG_MS,
  LEAST_MAX_LAG_MS,
  LONGEST_MAX_LAG_MS,
  MAX_SOURCE_TEXT_BYTES,
  type Source,
} from '../../storage/keyspace/source.ts';
import { ZeroSample } from '../../storage/keyspace/zero-sample.ts';
import { refuseIfPart, requireReadable } from '../filters/filter-access.ts';

/** A follower that has been silent for this long can be replaced. */
const PATIENCE_MS = 3000;
/** After the key, the step and the token. */
export const FIRST = 4;
export const BAD_MARK = 'ERR that is no mark of this claim';

interface Claimed {
  readonly entry: FollowedEntry;
  readonly source: Source;
  readonly claimant: Claimant;
}

interface Step {
  /** How many arguments it takes after the token, if that is fixed. */
  readonly count?: number;
  run(call: Call): void;
}

const STEPS: Record<string, Step> = {
  CLAIM: { run: claim },
  MARK: { count: 0, run: mark },
  VOUCH: { count: 2, run: vouch },
  SUSPEND: { count: 1, run: suspend },
  REBUILD: { count: 1, run: ownRebuild },
  SAMPLE: { count: 0, run: (call) => call.reply.value(claimed(call).claimant.zeros?.take() ?? []) },
  AUDITED: { count: 2, run: countAudits },
  RELEASE: { count: 0, run: release },
};

export function stepOf({ args, name }: Call): Step {
  const word = args.keyword(2);
  if (!Object.hasOwn(STEPS, word))
    refuse(`ERR unknown step '${args.excerpt(2)}': choose from ${Object.keys(STEPS).join(', ')}`);
  const step = STEPS[word];
  const given = args.count - FIRST;
  if (step.count === undefined ? given < 1 : given !== step.count) refuse(wrongArity(name));
  // A mark is as long as the filter has parts.
  for (let at = 3; at < args.count; at++)
    if (args.length(at) > MAX_SOURCE_TEXT_BYTES && !(word === 'VOUCH' && at === FIRST))
      refuse(`ERR each argument of FILTERSOURCE is limited to ${MAX_SOURCE_TEXT_BYTES} bytes`);
  return step;
}

/** The form in which a change to a source is logged and replicated. */
export function replaySet(call: Call): void {
  const entry = findFollowed(call);
  call.db.beforeGain(entry);
  decoding('ERR bad source', () => entry.source.decode(call.args.text(3)));
  call.recordRequest();
  call.reply.ok();
}

function claim(call: Call): void {
  const { args, reply } = call;
  const options = new Options(args, FIRST + 1, { MAXLAG: 'value', AUDIT: 'flag' });
  const maxLagMs =
    options.integer('MAXLAG', LEAST_MAX_LAG_MS, LONGEST_MAX_LAG_MS) ?? DEFAULT_MAX_LAG_MS;
  const [entry, token, nowMs] = [findFollowed(call), args.text(3), performance.now()];
  const { source } = entry;
  const rival = source.claimant?.token === token ? undefined : source.claimant;
  if (
    hazard(
      'a second follower must wait',
      rival !== undefined && nowMs - rival.heardAtMs < PATIENCE_MS,
    )
  )
    refuse('CLAIMED the filter has another follower');
  if (maxLagMs !== source.maxLagMs) source.endClaim();
  const zeros = options.has('AUDIT') ? new ZeroSample() : undefined;
  source.claimant = { token, claimedAtMs: Math.floor(nowMs), heardAtMs: nowMs, zeros };
  change(call, entry, { name: args.text(FIRST), maxLagMs });
  reply.value([source.position ?? null]);
}

function mark(call: Call): void {
  claimed(call);
  call.reply.value(String(Math.floor(performance.now())));
}

function vouch(call: Call): void {
  const { args, reply } = call;
  const { entry, source, claimant } = claimed(call);
  const [markMs = Number.NaN, position] = [args.integer(FIRST), args.text(FIRST + 1)];
  if (!(markMs >= claimant.claimedAtMs && markMs <= performance.now())) refuse(BAD_MARK);
  requireReadable(call, entry);
  change(call, entry, { position });
  source.vouchFor(markMs);
  reply.ok();
}

function suspend(call: Call): void {
  const { entry, source } = claimed(call);
  source.deadlineMs = Number.NEGATIVE_INFINITY;
  source.reason = call.args.text(FIRST);
  change(call, entry, { position: undefined });
  call.reply.ok();
}

function ownRebuild(call: Call): void {
  claimed(call).claimant.rebuildId = call.args.text(FIRST);
  call.reply.ok();
}

function countAudits(call: Call): void {
  const { source } = claimed(call);
  const [audited, hidden] = [FIRST, FIRST + 1].map((at) =>
    integerIn(call.args, at, 0, 2 ** 32, NOT_AN_INTEGER),
  );
  source.audited += audited;
  source.hidden += hidden;
  call.reply.ok();
}

/** The deadline stays, since what was vouched for is still so. */
function release(call: Call): void {
  const { source } = findFollowed(call);
  if (source.claimant?.token === call.args.text(3)) source.claimant = undefined;
  call.reply.ok();
}

function findFollowed(call: Call): FollowedEntry {
  const entry = call.db.find(call.args, 1) ?? refuseIfPart(call, 1) ?? refuse(NOT_FOUND);
  return entry.source
    ? (entry as FollowedEntry)
    : refuse('ERR the filter was not created with FOLLOWED');
}

function claimed(call: Call): Claimed {
  const entry = findFollowed(call);
  const { source } = entry;
  const { claimant } = source;
  if (!claimant || hazard('a follower has been replaced', claimant.token !== call.args.text(3)))
    refuse(
      'UNCLAIMED the filter or its server has changed, or another follower has taken over: CLAIM it again',
    );
  claimant.heardAtMs = performance.now();
  return { entry, source, claimant };
}

function change(
  call: Call,
  entry: FollowedEntry,
  fields: Partial<Pick<Source, 'name' | 'maxLagMs' | 'position'>>,
): void {
  const { source, key } = entry;
  if (Object.entries(fields).every(([name, value]) => source[name as keyof Source] === value))
    return;
  call.db.beforeGain(entry);
  Object.assign(source, fields);
  call.record('FILTERSOURCE', key, 'SET', source.encode());
}
