// Only commands that run in slices hold locks, so there are usually none, and nothing to check.

import { performance } from 'node:perf_hooks';

/** For a command that names a key in a database of its own choice. */
export const ANY_DATABASE = -1;
const GRANTING_MS = 5;

export interface KeyUse {
  readonly database: number;
  readonly key: string;
  readonly writes: boolean;
}

/** What one command needs. Readers of a key share it, and a writer has it alone. */
export class Claim {
  readonly writesKeys: boolean;
  /** Set while it waits. */
  onGrant: (() => void) | undefined;

  constructor(
    readonly uses: readonly KeyUse[],
    /** It may hold its keys for more than a moment. */
    readonly isLong = false,
    /** For a command that needs every key, for a moment. */
    readonly all?: 'reads' | 'writes',
  ) {
    this.writesKeys = uses.some(({ writes }) => writes);
  }

  /** Whether its need of every key conflicts with another claim. */
  excludes(other: Claim): boolean {
    if (this.all === undefined) return false;
    return this.all === 'writes' || other.writesKeys || other.all === 'writes';
  }
}

/**
 * Grants the claims on each key in the order that they came. A claim of every key holds up only
 * long ones, which could otherwise keep it waiting for ever; short ones pass it.
 */
export class Locks {
  /** Those that are held or waiting, oldest first. */
  private readonly claims = new Set<Claim>();
  private readonly claimsOfAll = new Set<Claim>();
  private readonly byKey = new Map<string, Map<KeyUse, Claim>>();
  private readonly waitingCalls = new Set<() => void>();
  private isGrantScheduled = false;

  get isIdle(): boolean {
    return this.claims.size === 0;
  }

  get waiting(): number {
    return [...this.claims].filter(({ onGrant }) => onGrant).length;
  }

  /** Whether a running command has the key. */
  isHeld(database: number, key: string): boolean {
    if (this.isIdle) return false;
    for (const [use, { onGrant }] of this.byKey.get(key) ?? [])
      if (!onGrant && overlap(use.database, database)) return true;
    return false;
  }

  /** The keys that running commands are writing to. */
  writtenKeys(): string[] {
    const running = [...this.claims].filter(({ onGrant }) => !onGrant);
    return running.flatMap(({ uses }) => uses.flatMap(({ key, writes }) => (writes ? key : [])));
  }

  /** Whether a claim must wait for earlier ones. */
  isBlocked(claim: Claim): boolean {
    return (
      claim.uses.some((use) => this.isKeyBlocked(claim, use)) ||
      (claim.isLong && this.isBehindClaimOfAll(claim)) ||
      (claim.all !== undefined && this.isAllBlocked(claim))
    );
  }

  /** Adds a claim that is not blocked, or else one with an `onGrant`. Either must be released. */
  add(claim: Claim): void {
    this.claims.add(claim);
    if (claim.all) this.claimsOfAll.add(claim);
    for (const use of claim.uses)
      this.byKey.set(use.key, (this.byKey.get(use.key) ?? new Map()).set(use, claim));
  }

  release(claim: Claim): void {
    this.claims.delete(claim);
    this.claimsOfAll.delete(claim);
    for (const use of claim.uses) {
      const uses = this.byKey.get(use.key);
      if (uses?.delete(use) && uses.size === 0) this.byKey.delete(use.key);
    }
    if (!this.isIdle) this.grantSoon();
  }

  /** Runs short work now, or as soon as its claim can be granted. */
  runWith(claim: Claim, work: () => void): void {
    if (!this.isBlocked(claim)) {
      work();
      return;
    }
    claim.onGrant = () => {
      this.release(claim);
      work();
    };
    this.add(claim);
  }

  /** Runs `work` when no write is half done, as a snapshot needs. Repeats while it waits are ignored. */
  betweenWrites(work: () => void): void {
    if (this.waitingCalls.has(work)) return;
    this.waitingCalls.add(work);
    this.runWith(new Claim([], false, 'reads'), () => {
      this.waitingCalls.delete(work);
      work();
    });
  }

  private isKeyBlocked(claim: Claim, { database, key, writes }: KeyUse): boolean {
    for (const [other, owner] of this.byKey.get(key) ?? []) {
      if (owner === claim) return false;
      if ((writes || other.writes) && overlap(database, other.database)) return true;
    }
    return false;
  }

  private isBehindClaimOfAll(claim: Claim): boolean {
    if (this.claimsOfAll.size === 0) return false;
    for (const other of this.claims) {
      if (other === claim) return false;
      if (other.excludes(claim)) return true;
    }
    return false;
  }

  private isAllBlocked(claim: Claim): boolean {
    let isEarlier = true;
    for (const other of this.claims) {
      if (other === claim) isEarlier = false;
      else if ((isEarlier || !other.onGrant) && claim.excludes(other)) return true;
    }
    return false;
  }

  private grantSoon(): void {
    if (!this.isGrantScheduled) setImmediate(this.grant);
    this.isGrantScheduled = true;
  }

  private readonly grant = (): void => {
    this.isGrantScheduled = false;
    const deadlineMs = performance.now() + GRANTING_MS;
    for (const claim of this.claims) {
      const { onGrant } = claim;
      if (!onGrant || this.isBlocked(claim)) continue;
      claim.onGrant = undefined;
      onGrant();
      if (performance.now() < deadlineMs) continue;
      this.grantSoon();
      return;
    }
  };
}

function overlap(one: number, other: number): boolean {
  return one === other || one === ANY_DATABASE || other === ANY_DATABASE;
}
