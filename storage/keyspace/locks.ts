// Only calls that outlast a turn of the event loop hold locks, so there are usually none to check.

/** For a command that names a key in a database of its own choice. */
export const ANY_DATABASE = -1;
const GRANTING_MS = 5;

export interface KeyUse {
  readonly database: number;
  readonly key: string;
  readonly writes: boolean;
}

export interface Needs {
  readonly uses: readonly KeyUse[];
  /** For work that needs every key. */
  readonly all?: 'reads' | 'writes';
}

/** A request for locks. Readers of a key share it, and a writer has it alone. */
export class Claim {
  readonly uses: Needs['uses'];
  readonly all: Needs['all'];
  readonly writesKeys: boolean;
  /** Set while it waits. */
  onGrant: (() => void) | undefined = undefined;

  constructor(
    private readonly locks: Locks,
    { uses, all }: Needs,
    /** It may hold its keys for more than a moment. */
    readonly isLong = false,
  ) {
    this.uses = uses;
    this.all = all;
    this.writesKeys = uses.some(({ writes }) => writes);
  }

  /** Whether it must wait for earlier claims. */
  get isBlocked(): boolean {
    return this.locks.isBlocked(this);
  }

  /** For a claim that is not blocked. */
  hold(): undefined {
    this.locks.add(this);
  }

  /** For a claim that is blocked. It is held from the moment that `onGrant` is called. */
  queue(onGrant: () => void): void {
    this.onGrant = onGrant;
    this.locks.add(this);
  }

  /** Resolves once it is held. */
  async granted(): Promise<void> {
    if (this.isBlocked) await new Promise<void>((resolve) => this.queue(resolve));
    else this.hold();
  }

  release(): undefined {
    this.locks.remove(this);
  }

  /** Whether its need of every key conflicts with another claim. */
  excludes(other: Claim): boolean {
    if (this.all === undefined) return false;
    return this.all === 'writes' || other.writesKeys || other.all === 'writes';
  }
}

/** The claims on one key, oldest first. */
class KeyQueue extends Map<KeyUse, Claim> {
  writers = 0;
}

/**
 * Grants the claims on each key in the order that they came. A claim of every key holds up only
 * long ones, which could otherwise keep it waiting for ever; short ones pass it.
 */
export class Locks {
  /** Those that are held or waiting, oldest first. */
  private readonly claims = new Set<Claim>();
  private readonly waitingClaims = new Set<Claim>();
  private readonly claimsOfAll = new Set<Claim>();
  private readonly byKey = new Map<string, KeyQueue>();
  private readonly waitingWork = new Set<() => void>();
  private isGrantScheduled = false;

  get isIdle(): boolean {
    return this.claims.size === 0;
  }

  get waiting(): number {
    return this.waitingClaims.size;
  }

  /** Whether a running call has the key. */
  isHeld(database: number, key: string): boolean {
    if (this.isIdle) return false;
    for (const [use, { onGrant }] of this.byKey.get(key) ?? [])
      if (!onGrant && overlap(use.database, database)) return true;
    return false;
  }

  /** Whether a running call may write to one of the keys that `picks` does. */
  isWriting(picks: (key: string) => boolean): boolean {
    return [...this.claims].some(
      ({ onGrant, all, uses }) =>
        !onGrant && (all === 'writes' || uses.some(({ key, writes }) => writes && picks(key))),
    );
  }

  /** Runs short work now, or as soon as it can have what it needs. */
  runWith(needs: Needs, work: () => void): void {
    const claim = new Claim(this, needs);
    if (!claim.isBlocked) {
      work();
      return;
    }
    claim.queue(() => {
      claim.release();
      work();
    });
  }

  /** Runs `work` when no write is half done, as a snapshot needs. Repeats while it waits are ignored. */
  betweenWrites(work: () => void): void {
    if (this.waitingWork.has(work)) return;
    this.waitingWork.add(work);
    this.runWith({ uses: [], all: 'reads' }, () => {
      this.waitingWork.delete(work);
      work();
    });
  }

  // The next three are for Claim.

  isBlocked(claim: Claim): boolean {
    return (
      claim.uses.some((use) => this.isKeyBlocked(claim, use)) ||
      (claim.isLong && this.isBehindClaimOfAll(claim)) ||
      (claim.all !== undefined && this.isAllBlocked(claim))
    );
  }

  add(claim: Claim): void {
    this.claims.add(claim);
    if (claim.onGrant) this.waitingClaims.add(claim);
    if (claim.all) this.claimsOfAll.add(claim);
    for (const use of claim.uses) {
      const queue = this.byKey.get(use.key) ?? new KeyQueue();
      queue.writers += Number(use.writes);
      this.byKey.set(use.key, queue.set(use, claim));
    }
  }

  remove(claim: Claim): void {
    if (!this.claims.delete(claim)) return;
    this.claimsOfAll.delete(claim);
    for (const use of claim.uses) {
      const queue = this.byKey.get(use.key) as KeyQueue;
      queue.delete(use);
      queue.writers -= Number(use.writes);
      if (queue.size === 0) this.byKey.delete(use.key);
    }
    if (this.waiting > 0) this.grantSoon();
  }

  private isKeyBlocked(claim: Claim, { database, key, writes }: KeyUse): boolean {
    const queue = this.byKey.get(key);
    if (!queue || (!writes && queue.writers === 0)) return false;
    for (const [other, owner] of queue) {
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
    for (const claim of this.waitingClaims) {
      const { onGrant } = claim;
      if (this.isBlocked(claim)) continue;
      this.waitingClaims.delete(claim);
      claim.onGrant = undefined;
      onGrant?.();
      if (performance.now() < deadlineMs) continue;
      this.grantSoon();
      return;
    }
  };
}

function overlap(one: number, other: number): boolean {
  return one === other || one === ANY_DATABASE || other === ANY_DATABASE;
}
