// The epoch of a filter with parts changes whenever that of a part does. Guards write straight to
// the parts, so only the parts can tell.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Call } from '../../engine/call/call.ts';
import type { Part } from '../../engine/parts/parted-filter.ts';
import { PartedFilter } from '../../engine/parts/parted-filter.ts';
import type { Peers } from '../../engine/parts/peers.ts';
import { partKeysOf } from '../../filters/parts/names.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { HeadEntry } from '../../storage/keyspace/entry.ts';

/** Guards ask for a filter's state as they connect, and one slow node must not keep them from the others. */
const PATIENCE_MS = 50;

/** What each call has learned from other nodes, by part. */
const remoteEpochs = new WeakMap<Call, (string | undefined)[]>();
/** The epochs of each head's parts, when its own was last given out. */
const lastSeen = new WeakMap<HeadEntry, string>();

/** The `prepare` of FILTERSTATE. */
export function askRemoteParts(call: Call, peers: Peers): Promise<void> | undefined {
  const { cluster } = peers;
  if (!cluster || call.args.length(1) > MAX_TEXT_BYTES) return undefined;
  const entry = call.db.find(call.args, 1);
  if (!entry?.head) return undefined;
  const parted = new PartedFilter(peers, call.db, entry.key);
  const epochs: (string | undefined)[] = [];
  remoteEpochs.set(call, epochs);
  const ask = async (part: Part): Promise<void> => {
    // Each process counts its own epochs.
    const owner = cluster.topology.ownerOf(part.slot);
    const reply = await parted.send(part, encodeCommand(['FILTERSTATE', part.key]), 'lookups');
    if (Array.isArray(reply))
      epochs[part.index] = `${owner?.name}/${owner?.term}/${fieldsOf(reply).epoch}`;
  };
  const asked = Promise.all(parted.parts.filter(({ key }) => !call.db.stored(key)).map(ask));
  return Promise.race([asked, sleep(PATIENCE_MS, undefined, { ref: false })]).then(() => {});
}

/** A part whose epoch is not known, as on another node in a transaction, counts as changed. */
export function epochOfParts(call: Call, entry: HeadEntry): number {
  const { db, store } = call;
  const epochs = partKeysOf(entry.key, entry.head.state).map((key, index) => {
    const part = db.stored(key);
    return part ? store.epochOf(part) : remoteEpochs.get(call)?.[index];
  });
  if (epochs.includes(undefined) || lastSeen.get(entry) !== epochs.join()) entry.edit().epoch = 0;
  lastSeen.set(entry, epochs.join());
  return store.epochOf(entry);
}
