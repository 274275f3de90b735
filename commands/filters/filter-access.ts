import {
  BUILDING,
  ITEM_EXISTS,
  NOT_FOUND,
  refuse,
  WRONG_TYPE,
} from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { REDIS_PRIMARY } from '../../engine/call/origin.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import { type Filter, markAllMissing } from '../../filters/filter.ts';
import { missingBytes } from '../../filters/missing.ts';
import { isPartKey, parsePartKey } from '../../filters/parts/names.ts';
import type { Allocator } from '../../kernel/index.ts';
import type { Entry, FilterEntry } from '../../storage/keyspace/entry.ts';
import { requireFresh } from './followed.ts';

/** How the commands of one family reach their filters. The key is the first argument, unless an `index` is given. */
export class FilterAccess<Type extends Filter> {
  constructor(
    readonly holds: (filter: Filter) => filter is Type,
    /** The command that recreates a filter from its header. */
    private readonly loadCommand: string,
  ) {}

  /** The filter to read, or undefined if the key is missing. */
  find(call: Call, index = 1): Type | undefined {
    const entry = this.ofThisFamily(read(call, index));
    if (entry) requireReadable(call, entry);
    return entry?.filter;
  }

  /** For commands that describe a filter, and say nothing about any item. */
  inspect(call: Call): Type {
    return this.ofThisFamily(read(call, 1))?.filter ?? refuse(NOT_FOUND);
  }

  get(call: Call, index = 1): Type {
    return this.find(call, index) ?? refuse(NOT_FOUND);
  }

  /** The same as `find`, but with `bf-strict` a missing key is an error. */
  findUnlessStrict(call: Call): Type | undefined {
    return call.settings['bf-strict'] ? this.get(call) : this.find(call);
  }

  /**
   * For lookups, which treat a missing or wrong-typed key as an empty filter unless `bf-strict` is
   * set.
   */
  findForLookup(call: Call): Type | undefined {
    const entry = read(call, 1);
    if (call.settings['bf-strict'] || entry?.source) return this.vouched(call, entry);
    if (entry?.filter === undefined) return undefined;
    requireFinished(entry);
    if (entry.filter.missing !== undefined) requireComplete(call, entry.filter);
    return this.holds(entry.filter) ? entry.filter : undefined;
  }

  /** For a lookup on a key that must exist. */
  getForLookup(call: Call, index: number): Type {
    return this.vouched(call, read(call, index));
  }

  /** The filter to change, or undefined if the key is missing. */
  findForWrite(call: Call, index = 1): Type | undefined {
    const filter = this.findToOverwrite(call, index);
    if (filter) requireComplete(call, filter);
    else refuseIfPart(call, index);
    return filter;
  }

  /**
   * The same as `findForWrite`, for a command that only adds. If adds only set bits, the epoch
   * stays the same, so an export in progress remains valid.
   */
  findForAdd(call: Call): FilterEntry<Type> | undefined {
    const entry = this.findEntry(call, 1);
    if (!entry) return refuseIfPart(call, 1);
    requireComplete(call, entry.filter);
    if (entry.filter.addsOnlySetBits) call.db.beforeGain(entry);
    else call.db.beforeChange(entry);
    return entry;
  }

  /** The same as `findForWrite`, for a command that does not depend on what the filter holds. */
  findToOverwrite(call: Call, index = 1): Type | undefined {
    const entry = this.findEntry(call, index);
    if (entry) call.db.beforeChange(entry);
    return entry?.filter;
  }

  /**
   * Creates an empty filter at an unused key. It is recorded by its header, so replay needs no
   * defaults.
   */
  create(call: Call, build: (heap: Allocator) => Type): Type {
    refuseIfPart(call, 1);
    return this.add(call, build, this.loadCommand);
  }

  /**
   * Creates a filter at an unused key from a LOADCHUNK header. It is incomplete until its chunks
   * arrive. `create` records its empty filters as LOADCHUNK too, so this case is recorded in lower
   * case to tell them apart. Redis and older replicas accept both spellings, but would reject a new
   * command or option.
   */
  createFromHeader(call: Call, build: (heap: Allocator) => Type): void {
    const { args, origin } = call;
    if (origin.isAccepted && origin !== REDIS_PRIMARY && args.text(0) === this.loadCommand)
      this.create(call, build);
    else markAllMissing(this.add(call, build, this.loadCommand.toLowerCase()));
  }

  /** The key's entry, whatever state it is in. The caller announces any change. */
  findEntry(call: Call, index = 1): FilterEntry<Type> | undefined {
    const entry = call.db.find(call.args, index);
    if (entry) call.touch(entry);
    return this.ofThisFamily(entry);
  }

  requireUnused({ db, args }: Call): void {
    const taken = db.get(args.text(1));
    if (taken) refuse(taken.filter && this.holds(taken.filter) ? ITEM_EXISTS : WRONG_TYPE);
  }

  private vouched(call: Call, found: Entry | undefined): Type {
    const entry = this.ofThisFamily(found) ?? refuse(NOT_FOUND);
    if (entry.source) requireFresh(call, entry.source);
    requireReadable(call, entry);
    return entry.filter;
  }

  private add(call: Call, build: (heap: Allocator) => Type, recordedAs: string): Type {
    const { db, store, args } = call;
    const key = args.text(1);
    this.requireUnused(call);
    db.ensureRoomFor(key);
    const filter = build(store.heap);
    db.set(key, filter);
    call.record(recordedAs, key, HEADER_CURSOR, filter.header());
    return filter;
  }

  private ofThisFamily(entry: Entry | undefined): FilterEntry<Type> | undefined {
    if (entry && (entry.head || !this.holds(entry.filter))) refuse(WRONG_TYPE);
    return entry as FilterEntry<Type> | undefined;
  }
}

/** Notes that the command's filter has refused an item, for the reports on it. */
export function noteRefusal({ db, args }: Call): void {
  const entry = db.find(args, 1);
  if (entry?.filter) entry.edit().refusedAtItems = entry.filter.items;
}

/** Refuses a filter whose contents may lack items. */
export function requireReadable(call: Call, entry: FilterEntry): void {
  requireFinished(entry);
  requireComplete(call, entry.filter);
}

/** Refuses a filter that REBUILD has created and not committed. */
export function requireFinished({ rebuild }: Entry): void {
  if (rebuild === undefined || !rebuild.isFirst) return;
  refuse(
    rebuild.failure === undefined
      ? BUILDING
      : `BUILDING the filter's first REBUILD failed, since ${rebuild.failure}: begin another`,
  );
}

/** With `bf-strict`, or for a part, refuses a filter that LOADCHUNK has begun and not finished. */
export function requireComplete({ settings, origin, args }: Call, { missing }: Filter): void {
  if (missing === undefined || origin.isAccepted) return;
  if (!settings['bf-strict'] && !isPartKey(args.excerpt(1))) return;
  refuse(
    `INCOMPLETE the filter lacks ${missingBytes(missing)} bytes: send the rest of its chunks with LOADCHUNK, or delete it`,
  );
}

/** Call for a missing key. A missing part is no empty one, and an add must not create it. */
export function refuseIfPart({ args, origin }: Call, index: number): undefined {
  const part = args.bytes[args.start(index)] === 0 ? parsePartKey(args.excerpt(index)) : undefined;
  if (part && !origin.isAccepted) refuse(`PARTDOWN part ${part.index} of the filter is missing`);
  return undefined;
}

function read(call: Call, index: number): Entry | undefined {
  const { db, store, args } = call;
  const entry = db.find(args, index);
  call.countRead(entry !== undefined);
  if (entry === undefined) return refuseIfPart(call, index);
  call.touch(entry);
  entry.filter?.observe?.(store.steadyMs());
  return entry;
}
