// A lease as its holder sees it (Gray and Cheriton, 1989). The holder counts from before it asks,
// and the server from when it grants. So the holder's ends first, and no clocks are compared.

import { performance } from 'node:perf_hooks';
import type { Argument } from '../protocol/command-writer.ts';
import { hazard } from './hazard.ts';

export const SHORTEST_LEASE_MS = 20;
export const LONGEST_LEASE_MS = 60_000;
/** Allows for two clocks that run at different rates. */
const TRUSTED_SHARE = 0.98;
const RENEWALS_PER_LEASE = 4;
const RENEWALS_PER_LAG = 5;
const FIRST_RETRY_MS = 2;
const LONGEST_RETRY_MS = 1000;
/** Fewer denials in a row are usual for a holder that is catching up. */
const REPORTED_DENIALS = 6;
const DENIED =
  'the server grants no lease: it is a replica without one, its max-lease-ms is 0, it has max-lease-holders already, or we are too far behind it';

export class HeldLease {
  private endsAtMs = 0;
  /** Tells the reply to the latest request from those to earlier ones. */
  private token = 0;
  private askedAtMs = 0;
  private denials = 0;
  private renewsAtMs = 0;
  private timer: NodeJS.Timeout | undefined;
  /** Whether it is being asked for and renewed. */
  isWanted = false;

  constructor(
    private readonly wantedMs: () => number,
    private readonly send: (...args: Argument[]) => void,
    /** Told why leases keep being denied, and then undefined once one is granted. */
    private readonly onDenials: (reason: string | undefined) => void,
  ) {}

  /** It reads the clock each time, since a frozen process wakes up with its timers still to run. */
  get isValid(): boolean {
    return performance.now() < this.endsAtMs;
  }

  get leftMs(): number {
    return Math.max(0, this.endsAtMs - performance.now());
  }

  /** Asks now, and goes on renewing. */
  start(): void {
    this.isWanted = true;
    this.askedAtMs = performance.now();
    this.renewsAtMs = 0;
    this.send('REPLCONF', 'LEASE', this.wantedMs(), 'TOKEN', ++this.token);
  }

  /** Call only once all that came before the grant has been applied. 0 ms is a denial. */
  accept(token: number, grantedMs: number): void {
    if (hazard('a grant comes for an earlier request', token !== this.token)) return;
    if (grantedMs > 0) {
      this.endsAtMs = Math.max(this.endsAtMs, this.askedAtMs + TRUSTED_SHARE * grantedMs);
      if (this.denials >= REPORTED_DENIALS) this.onDenials(undefined);
      this.denials = 0;
    } else if (++this.denials === REPORTED_DENIALS) {
      this.onDenials(DENIED);
    }
    const delayMs =
      grantedMs > 0
        ? Math.max(1, this.askedAtMs + grantedMs / RENEWALS_PER_LEASE - performance.now())
        : Math.min(
            FIRST_RETRY_MS * 2 ** this.denials,
            this.wantedMs() / RENEWALS_PER_LEASE,
            LONGEST_RETRY_MS,
          );
    this.renewAfter(delayMs);
  }

  /** A followed filter's deadline, which a grant has given as the time that was left. It is counted as a lease is. */
  deadlineFor(token: number, leftMs: number | undefined): number {
    return token === this.token && leftMs !== undefined
      ? this.askedAtMs + TRUSTED_SHARE * leftMs
      : Number.NEGATIVE_INFINITY;
  }

  /** Deadlines come only with grants, so it asks often enough for a filter with this bound on its lag. */
  keepUpWith(maxLagMs: number): void {
    const dueMs = this.askedAtMs + maxLagMs / RENEWALS_PER_LAG;
    if (dueMs < this.renewsAtMs) this.renewAfter(dueMs - performance.now());
  }

  /** Stops using it and asking for it. A grant that is on its way will be ignored. */
  drop(): void {
    clearTimeout(this.timer);
    this.isWanted = false;
    this.endsAtMs = 0;
    this.renewsAtMs = 0;
    this.token++;
  }

  /** The same as `drop`, and tells the server, so that writers stop waiting. */
  giveBack(): void {
    this.drop();
    this.send('REPLCONF', 'LEASE', 0, 'TOKEN', this.token);
  }

  private renewAfter(delayMs: number): void {
    clearTimeout(this.timer);
    this.renewsAtMs = performance.now() + delayMs - 1;
    this.timer = setTimeout(() => this.start(), Math.max(1, delayMs)).unref();
  }
}
