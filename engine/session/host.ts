// What commands need from the server that runs them.

import type { Argument } from '../../protocol/command-writer.ts';
import type { InfoFields } from '../../protocol/fields.ts';
import type { Value } from '../../protocol/reply-writer.ts';
import type { SlotSet, Topology } from '../../protocol/topology.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import type { Logger } from '../../storage/logger.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import type { Users } from '../access/users.ts';
import type { CommandSettings } from '../call/settings.ts';
import type { LatencyMonitor } from '../observe/latency-monitor.ts';
import type { SlowLog } from '../observe/slow-log.ts';
import type { Stats } from '../observe/stats.ts';
import type { Peers } from '../parts/peers.ts';
import type { Repairs } from '../parts/repair.ts';
import type { Registry } from '../table/registry.ts';
import type { AccessLog } from './access-log.ts';
import type { Channels } from './channels.ts';
import type { Session } from './session.ts';
import type { Tracking } from './tracking.ts';

/** The Redis whose behaviour we follow. Clients gate features on this. */
export const REDIS_VERSION = '7.4.0';
export const REDISBLOOM_VERSION = 80800;

/** Settings as CONFIG sees them: latin1 text. Its methods throw ReplyError. */
export interface ConfigAccess {
  list(): [name: string, value: string][];
  /** Applies every change or none. */
  change(changes: readonly [name: string, value: string][]): void;
  rewrite(): void;
  /** These two use the `aclfile`. */
  loadUsers(): void;
  saveUsers(): void;
}

/** A stream of writes, and the first byte of it that a replica lacks. */
export interface StreamPlace {
  readonly streamId: string;
  readonly next: number;
}

export interface ReplicationControl {
  readonly isReplica: boolean;
  /** Why the data cannot be read, or written, in this role and state. */
  readonly readRefusal: string | undefined;
  readonly writeRefusal: string | undefined;
  /** For a replica outside a cluster, whose primary is a node of one: the slots that its lease holds for. */
  readonly leasedSlots: SlotSet | undefined;
  role(): Value;
  /**
   * Becomes a replica of `primary`, or a primary if it is undefined. Returns false if nothing
   * changed.
   */
  follow(primary: { host: string; port: number } | undefined): boolean;
  /** Turns a client into a replica. Without a place to resume from, it is one that speaks SYNC. */
  serve(session: Session, from?: StreamPlace): void;
  acknowledge(session: Session, offset: number, isBuilding: boolean): void;
  /** See `Peers.awaitBuilds`. */
  awaitBuilds(limitMs: number): Promise<void>;
  /** Writes the reply to WAIT, now or later. */
  wait(session: Session, replicas: number, timeoutMs: number): void;
  /** Sends the replicas a command that is not a write, such as PING or PUBLISH. */
  announce(args: readonly Argument[]): void;
}

export interface LeaseControl {
  /** Whether the reply to a write may have to wait. */
  readonly isActive: boolean;
  /** Makes the session's link wait for any holder that may lack its writes. */
  holdReplies(session: Session): void;
  /** Turns a client into a mirror of one key. Writers wait only for one that `isLeased`. */
  addMirror(session: Session, key: string, isLeased: boolean): void;
  /** Grants or denies a lease to a mirror or a replica. 0 ms gives one back. */
  request(session: Session, token: number, wantedMs: number): void;
  acknowledge(session: Session, position: number): void;
  /** Fields for CLIENT LIST, if the session is a holder. */
  describe(session: Session): InfoFields | undefined;
}

export interface ClusterControl {
  readonly id: string;
  readonly shard: string;
  readonly topology: Topology;
  /** Whether its etcd lease is certain not to have ended. These three read the clock each time. */
  readonly isInTouch: boolean;
  /** Whether it is its shard's primary, and can prove it. */
  readonly isServing: boolean;
  /** Undefined unless it is the primary. It differs each time that it becomes one. */
  readonly term: number | undefined;
  /** Whether it is a replica that has every acknowledged write. */
  readonly isFreshReplica: boolean;
  /** How long it can be sure to stay the primary. */
  readonly servingMs: number;
  /** The revision in etcd of the latest change to the slots, or move of some, that it knows of. */
  readonly slotsRevision: number;
  /** Whether slots are being copied to this node. */
  readonly isImporting: boolean;
  /** Resolves when the calls on paused slots should be tried again. Undefined if none is paused. */
  readonly pause: Promise<void> | undefined;
  /** Whether the slot is changing its owner at this moment, to this node or from it. */
  isPaused(slot: number): boolean;
  /** Whether the slot is being moved. A replica cannot know when that ends, and so serves none of it. */
  isMoving(slot: number): boolean;
  /** Whether a write to the slot would be run now. */
  serves(slot: number): boolean;
  /** Whether a mirror of this slot may have a lease. */
  mayMirror(slot: number): boolean;
  /** Makes the session the only one of those that change parts which may change this one. Throws ReplyError. */
  ownPart(session: Session, partKey: string): void;
  ownsPart(session: Session, partKey: string): boolean;
  /** Begins to delete the keys that it holds in other shards' slots, and returns their number. Throws ReplyError. */
  deleteStrays(): number;
  /** Makes the session the one that copies a move's slots to this node. Throws ReplyError. */
  beginImport(session: Session, moveId: string): void;
  /** Call once that session has sent everything. */
  endImport(session: Session): void;
  /** Makes the session's link wait until every node of the in-sync set has its writes. */
  holdReplies(session: Session): void;
  /** Call when a replica has confirmed more. */
  reviewWaits(): void;
}

export interface Host {
  /** Undefined on a single server. */
  readonly cluster: ClusterControl | undefined;
  readonly commands: Registry;
  readonly store: Store;
  readonly settings: CommandSettings;
  readonly config: ConfigAccess;
  /** Undefined until the data set has loaded. */
  readonly persistence: Persistence | undefined;
  readonly replication: ReplicationControl;
  readonly leases: LeaseControl;
  readonly repairs: Repairs;
  readonly peers: Peers;
  readonly channels: Channels;
  readonly logger: Logger;
  readonly stats: Stats;
  readonly slowLog: SlowLog;
  readonly latency: LatencyMonitor;
  readonly users: Users;
  readonly accessLog: AccessLog;
  readonly tracking: Tracking;
  readonly sessions: ReadonlySet<Session>;
  readonly monitors: Set<Session>;
  /** INFO's sections by title, each computed when asked for. */
  readonly info: Readonly<Record<string, () => InfoFields>>;
  /**
   * Saves as told, or else as configured, and stops. If the save fails it throws and the server
   * keeps running, unless `force` is set.
   */
  shutDown(options: { save?: boolean; force?: boolean }): void;
}

/** Takes the error of a bug, if there was one. */
export type EndWait = (bug?: unknown) => void;

/** A session's connection to its client. */
export interface Link {
  readonly address: string;
  readonly localAddress: string;
  readonly fd: number;
  readonly pendingInputBytes: number;
  readonly pendingOutputBytes: number;
  /**
   * Sends output that is not the reply to a command, such as a published message or a MONITOR line.
   */
  push(): void;
  /** Sends what it may of the replies, and checks the limits on unread ones. */
  flush(): void;
  /** False where every command must run in one go, as when the log is replayed. */
  readonly canWait: boolean;
  readonly isOpen: boolean;
  readonly isWaiting: boolean;
  /**
   * The one way to wait. None of the link's commands run, and no reply leaves unless it
   * `sendsReplies`, until the result is called.
   */
  wait(options?: { sendsReplies: boolean }): EndWait;
  /** Sends the replies so far, and then hangs up. */
  end(): void;
  destroy(): void;
}

/**
 * The link of a session that has no client to reply to: one that replays the log, or a primary's
 * stream.
 */
export function silentLink(address: string, destroy = (): void => {}): Link {
  const ignore = (): void => {};
  const sizes = { fd: -1, pendingInputBytes: 0, pendingOutputBytes: 0 };
  return {
    address,
    localAddress: '',
    ...sizes,
    push: ignore,
    flush: ignore,
    canWait: false,
    isOpen: true,
    isWaiting: false,
    wait: () => ignore,
    end: destroy,
    destroy,
  };
}
