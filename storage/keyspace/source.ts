// What the server knows of a FOLLOWED filter's source. docs/following.md has the protocol.

import { checkFormat, UnsupportedError } from '../../filters/errors.ts';
import type { ZeroSample } from './zero-sample.ts';

export const DEFAULT_MAX_LAG_MS = 1000;
export const LEAST_MAX_LAG_MS = 50;
export const LONGEST_MAX_LAG_MS = 86_400_000;
/** For a name, a position or a reason. */
export const MAX_SOURCE_TEXT_BYTES = 1024;
/** Its texts, and a full sample of zeros. */
export const SOURCE_BYTES = 16 * 1024;
/** Allows for a clock that runs slower than the one that the lag is judged by. */
const TRUSTED_SHARE = 0.98;
const VERSION = 1;

/** The one client that may vouch for a filter. It is never stored, so a restart or a promotion ends it. */
export interface Claimant {
  readonly token: string;
  readonly claimedAtMs: number;
  heardAtMs: number;
  /** The rebuild that it is filling itself. The commit of any other ends its claim. */
  rebuildId?: string;
  /** Undefined unless it audits. */
  readonly zeros: ZeroSample | undefined;
}

export class Source {
  // These three are stored. The position is undefined unless the filter has every row up to there.
  name = '';
  maxLagMs = DEFAULT_MAX_LAG_MS;
  position: string | undefined = undefined;

  /** By this process's monotonic clock. */
  deadlineMs = Number.NEGATIVE_INFINITY;
  claimant: Claimant | undefined = undefined;
  /** Why its follower has suspended it. */
  reason: string | undefined = undefined;
  audited = 0;
  hidden = 0;

  /** It reads the clock each time, since a frozen process wakes up with lookups waiting. */
  get isFresh(): boolean {
    return performance.now() < this.deadlineMs;
  }

  /** For a grant: the time until the deadline, which may have passed. Undefined if there is none. */
  get leftMs(): number | undefined {
    return Number.isFinite(this.deadlineMs)
      ? Math.floor(this.deadlineMs - performance.now())
      : undefined;
  }

  /** The age of the latest mark that was vouched for, if one still counts. */
  get lagMs(): number | undefined {
    const lagMs = performance.now() - this.deadlineMs + TRUSTED_SHARE * this.maxLagMs;
    return Number.isFinite(lagMs) ? Math.ceil(lagMs) : undefined;
  }

  /** The filter has every row that was committed before this time. */
  vouchFor(markMs: number): void {
    this.deadlineMs = Math.max(this.deadlineMs, markMs + TRUSTED_SHARE * this.maxLagMs);
    this.reason = undefined;
  }

  /** For a new role of the server. */
  endClaim(): void {
    this.claimant = undefined;
    this.deadlineMs = Number.NEGATIVE_INFINITY;
  }

  /** For a filter that may have lost items. */
  reset(): void {
    this.endClaim();
    this.position = undefined;
  }

  /** The source of a filter that takes this one's place. */
  successor(): Source {
    const { name, maxLagMs, audited, hidden } = this;
    return Object.assign(new Source(), { name, maxLagMs, audited, hidden });
  }

  /** For a filter that the claimant itself has put in the place of another. */
  takeClaimFrom({ claimant, deadlineMs, reason }: Source): void {
    Object.assign(this, { claimant, deadlineMs, reason });
  }

  /** What snapshots and the log have. */
  encode(): string {
    return JSON.stringify({
      version: VERSION,
      name: this.name,
      maxLagMs: this.maxLagMs,
      position: this.position,
    });
  }

  /** Takes what `encode` gave. Throws FormatError. */
  decode(text: string): void {
    const { version, name, maxLagMs, position } = parseObject(text);
    if (typeof version === 'number' && version !== VERSION)
      throw new UnsupportedError("a filter's source needs a newer Bloomery");
    const isText = (field: unknown): boolean =>
      typeof field === 'string' && field.length <= MAX_SOURCE_TEXT_BYTES;
    checkFormat(
      version === VERSION &&
        isText(name) &&
        isText(position ?? '') &&
        typeof maxLagMs === 'number' &&
        maxLagMs >= LEAST_MAX_LAG_MS &&
        maxLagMs <= LONGEST_MAX_LAG_MS,
      "a filter's source is malformed",
    );
    if (position === undefined || maxLagMs !== this.maxLagMs)
      this.deadlineMs = Number.NEGATIVE_INFINITY;
    Object.assign(this, { name, maxLagMs, position });
  }
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}
