// What a cluster keeps in etcd, as docs/formats.md describes it.

import { randomBytes } from 'node:crypto';
import {
  rangesOf,
  type Shard,
  type SlotRange,
  SlotSet,
  slotsIn,
  Topology,
} from '../../protocol/topology.ts';
import { type Changes, Etcd, type EtcdAccess, EtcdError, type Item } from './etcd.ts';

const VERSION = 1;

export const SLOTS_KEY = 'slots';
export const MOVE_KEY = 'move';
export const MOVER_KEY = 'mover';
export const nodeKey = (id: string): string => `nodes/${id}`;
export const leaderKey = (shard: string): string => `shards/${shard}/leader`;
export const syncKey = (shard: string): string => `shards/${shard}/sync`;
export const leftoversKey = (shard: string): string => `shards/${shard}/leftovers`;
export const handoverKey = (shard: string): string => `shards/${shard}/handover`;

export interface SlotsRecord {
  /** Random. It tells this cluster's map from another's. */
  readonly history: string;
  /** Grows with each change. Unlike a revision, it goes back if etcd is restored from a backup. */
  readonly epoch: number;
  readonly shards: readonly { readonly name: string; readonly ranges: readonly SlotRange[] }[];
}

/** Asks one primary to give slots to another. It lasts as long as the lease of the program that asks. */
export interface MoveRecord {
  readonly id: string;
  readonly from: string;
  readonly to: string;
  readonly fromTerm: number;
  readonly toTerm: number;
  readonly ranges: readonly SlotRange[];
  /** Why the sender has given up. */
  readonly failure?: string;
}

/** The slots in which a move may have left keys on a shard. Those that another shard owns may be deleted. */
export interface LeftoversRecord {
  /** The latest move that added some. */
  readonly move: string;
  readonly ranges: readonly SlotRange[];
}

/** It lasts as long as the node's lease. */
export interface NodeRecord {
  readonly id: string;
  readonly shard: string;
  readonly host: string;
  readonly port: number;
  /** Whether it had any keys when it joined. */
  readonly hasKeys: boolean;
}

/** Names the primary, the node that is asked to take over, or the program that is moving slots. */
export interface RoleRecord {
  readonly id: string;
}

export interface SyncRecord {
  /** Random. It tells this shard's data from that of another with the same name. */
  readonly history: string;
  readonly members: readonly string[];
  /** An operator has chosen its one member, whatever data that has. */
  readonly isForced?: boolean;
}

export type Stored<Record> = Record & Pick<Item, 'revision' | 'lease'>;

export function newHistory(): string {
  return randomBytes(8).toString('hex');
}

export function connectToEtcd(access: EtcdAccess, clusterName: string): Etcd {
  return new Etcd(access, `/bloomery/${clusterName}/`);
}

export function put(
  record: SlotsRecord | MoveRecord | LeftoversRecord | NodeRecord | RoleRecord | SyncRecord,
  lease?: string,
): { value: string; lease?: string } {
  return { value: JSON.stringify({ version: VERSION, ...record }), lease };
}

export function slotsAfter({ history, epoch, shards }: SlotsRecord, move: MoveRecord): SlotsRecord {
  const moved = new SlotSet(move.ranges);
  const rangesAfter = (name: string, ranges: readonly SlotRange[]): SlotRange[] => {
    const kept = slotsIn(ranges).filter((slot) => !moved.has(slot));
    return rangesOf(name === move.to ? [...kept, ...slotsIn(move.ranges)] : kept);
  };
  return {
    history,
    epoch: epoch + 1,
    shards: shards.map(({ name, ranges }) => ({ name, ranges: rangesAfter(name, ranges) })),
  };
}

/** The change that adds a move's slots to a shard's leftovers. */
export function addLeftovers(view: View, shard: string, { id, ranges }: MoveRecord): Changes {
  const slots = new Set(slotsIn([...(view.leftovers(shard)?.ranges ?? []), ...ranges]));
  return { [leftoversKey(shard)]: put({ move: id, ranges: rangesOf(slots) }) };
}

/** One read of a cluster's records. */
export class View {
  readonly nodes: Stored<NodeRecord>[] = [];
  private readonly records = new Map<string, Stored<object>>();

  /** Throws EtcdError if there is a record that this release cannot read. */
  constructor(items: ReadonlyMap<string, Item> = new Map()) {
    for (const [key, { value, revision, lease }] of items) {
      if (!value.startsWith(`{"version":${VERSION},`))
        throw new EtcdError(
          `the record ${key} in etcd is not of version ${VERSION}: upgrade Bloomery`,
        );
      const record = Object.assign(JSON.parse(value), { revision, lease });
      this.records.set(key, record);
      if (key.startsWith(nodeKey(''))) this.nodes.push(record);
    }
  }

  get slots(): Stored<SlotsRecord> | undefined {
    return this.get(SLOTS_KEY);
  }

  get move(): Stored<MoveRecord> | undefined {
    return this.get(MOVE_KEY);
  }

  /** The move, if it can still succeed. */
  get activeMove(): Stored<MoveRecord> | undefined {
    const { move } = this;
    if (!move || move.failure !== undefined) return undefined;
    const [from, to] = [this.leader(move.from), this.leader(move.to)];
    return from?.revision === move.fromTerm && to?.revision === move.toTerm ? move : undefined;
  }

  get mover(): Stored<RoleRecord> | undefined {
    return this.get(MOVER_KEY);
  }

  node(id: string | undefined): Stored<NodeRecord> | undefined {
    return this.nodes.find((node) => node.id === id);
  }

  leader(shard: string): Stored<RoleRecord> | undefined {
    return this.get(leaderKey(shard));
  }

  sync(shard: string): Stored<SyncRecord> | undefined {
    return this.get(syncKey(shard));
  }

  leftovers(shard: string): Stored<LeftoversRecord> | undefined {
    return this.get(leftoversKey(shard));
  }

  rangesOf(shard: string): readonly SlotRange[] {
    return this.slots?.shards.find(({ name }) => name === shard)?.ranges ?? [];
  }

  handover(shard: string): Stored<RoleRecord> | undefined {
    return this.get(handoverKey(shard));
  }

  /** Conditions that hold for as long as these keys stay as they were read. */
  unchanged(...keys: string[]): Record<string, number> {
    return Object.fromEntries(keys.map((key) => [key, this.records.get(key)?.revision ?? 0]));
  }

  topology(): Topology {
    const owners = this.slots?.shards ?? [];
    const names = new Set([
      ...owners.filter(({ ranges }) => ranges.length > 0).map(({ name }) => name),
      ...this.nodes.map(({ shard }) => shard),
    ]);
    const shards = [...names].sort().map((name): Shard => {
      const leader = this.leader(name);
      const primary = this.node(leader?.id);
      return {
        name,
        ranges: this.rangesOf(name),
        primary,
        replicas: this.nodes.filter((node) => node.shard === name && node !== primary),
        inSync: this.sync(name)?.members ?? [],
        term: leader?.revision ?? 0,
      };
    });
    return new Topology(shards);
  }

  private get<Record>(key: string): Stored<Record> | undefined {
    return this.records.get(key) as Stored<Record> | undefined;
  }
}
