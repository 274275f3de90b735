import {
  BUILDING,
  ITEM_EXISTS,
  NOT_FOUND,
  refuse,
  WRONG_TYPE,
} from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import { missingBytes } from '../../filters/chunks/missing.ts';
import { type Filter, markAllMissing } from '../../filters/filter.ts';
import { isPartKey, parsePartKey } from '../../filters/parts/names.ts';
import type { Heap } from '../../kernel/index.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';

export type EntryOf<Type extends Filter> = Entry & { readonly filter: Type };

/** How the commands of one family reach their filters. The key is the first argument, unless an `index` is given. */
export class FilterAccess<Type extends Filter> {
  constructor(
    readonly holds: (filter: Filter) => filter is Type,
    /** The command that recreates a filter from its header. */
    private readonly loadCommand: string,
  ) {}

  /** The filter to read, or undefined if the key is missing. */
  find(session: Session, index = 1): Type | undefined {
    const entry = this.ofThisFamily(read(session, index));
    if (entry) requireReadable(session, entry);
    return entry?.filter;
  }

  /** For commands that describe a filter, and say nothing about any item. */
  inspect(session: Session): Type {
    return this.ofThisFamily(read(session, 1))?.filter ?? refuse(NOT_FOUND);
  }

  get(session: Session, index = 1): Type {
    return this.find(session, index) ?? refuse(NOT_FOUND);
  }

  /** The same as `find`, but with `bf-strict` a missing key is an error. */
  findUnlessStrict(session: Session): Type | undefined {
    return session.settings['bf-strict'] ? this.get(session) : this.find(session);
  }

  /**
   * For lookups, which treat a missing or wrong-typed key as an empty filter unless `bf-strict` is
   * set.
   */
  findForLookup(session: Session): Type | undefined {
    if (session.settings['bf-strict']) return this.get(session);
    const entry = read(session, 1);
    if (entry === undefined) return undefined;
    requireFinished(entry);
    if (entry.filter.missing !== undefined) requireWhole(session, entry.filter);
    return this.holds(entry.filter) ? entry.filter : undefined;
  }

  /** The filter to change, or undefined if the key is missing. */
  findForWrite(session: Session, index = 1): Type | undefined {
    const filter = this.findToOverwrite(session, index);
    if (filter) requireWhole(session, filter);
    else refuseIfPart(session, index);
    return filter;
  }

  /**
   * The same as `findForWrite`, for a command that only adds. If adds only set bits, the epoch
   * stays the same, so an export in progress remains valid.
   */
  findForAdd(session: Session): EntryOf<Type> | undefined {
    const entry = this.findEntry(session, 1);
    if (!entry) return refuseIfPart(session, 1);
    requireWhole(session, entry.filter);
    if (entry.filter.addsOnlySetBits) session.db.beforeGain(entry);
    else session.db.beforeChange(entry);
    return entry;
  }

  /** The same as `findForWrite`, for a command that does not depend on what the filter holds. */
  findToOverwrite(session: Session, index = 1): Type | undefined {
    const entry = this.findEntry(session, index);
    if (entry) session.db.beforeChange(entry);
    return entry?.filter;
  }

  /**
   * Creates an empty filter at an unused key. It is recorded by its header, so replay needs no
   * defaults.
   */
  create(session: Session, build: (heap: Heap) => Type): Type {
    refuseIfPart(session, 1);
    return this.add(session, build, this.loadCommand);
  }

  /**
   * Creates a filter at an unused key from a LOADCHUNK header. It is incomplete until its chunks
   * arrive. `create` records its empty filters as LOADCHUNK too, so this case is recorded in lower
   * case to tell them apart. Redis and older replicas accept both spellings, but would reject a new
   * command or option.
   */
  createFromHeader(session: Session, build: (heap: Heap) => Type): void {
    const { args, isReplay, isFromRedis } = session;
    if (isReplay && !isFromRedis && args.text(0) === this.loadCommand) this.create(session, build);
    else markAllMissing(this.add(session, build, this.loadCommand.toLowerCase()));
  }

  /** The key's entry, whatever state it is in. The caller announces any change. */
  findEntry(session: Session, index = 1): EntryOf<Type> | undefined {
    const entry = session.db.find(session.args, index);
    if (entry) session.touch(entry);
    return this.ofThisFamily(entry);
  }

  requireUnused({ db, args }: Session): void {
    const taken = db.get(args.text(1));
    if (taken) refuse(this.holds(taken.filter) ? ITEM_EXISTS : WRONG_TYPE);
  }

  private add(session: Session, build: (heap: Heap) => Type, recordedAs: string): Type {
    const { db, store, args } = session;
    const key = args.text(1);
    this.requireUnused(session);
    db.ensureRoomFor(key);
    const filter = build(store.heap);
    db.set(key, filter);
    session.record(recordedAs, key, HEADER_CURSOR, filter.header());
    return filter;
  }

  private ofThisFamily(entry: Entry | undefined): EntryOf<Type> | undefined {
    if (entry && !this.holds(entry.filter)) refuse(WRONG_TYPE);
    return entry as EntryOf<Type> | undefined;
  }
}

/** Notes that the command's filter has refused an item, for the reports on it. */
export function noteRefusal({ db, args }: Session): void {
  const entry = db.find(args, 1);
  if (entry) entry.edit().refusedAtItems = entry.filter.items;
}

/** Refuses a filter whose contents may lack items. */
export function requireReadable(session: Session, entry: Entry): void {
  requireFinished(entry);
  requireWhole(session, entry.filter);
}

/** Refuses a filter that REBUILD has created and not committed. */
export function requireFinished({ rebuild }: Entry): void {
  if (rebuild === undefined || !rebuild.isUnfinished) return;
  refuse(
    rebuild.failure === undefined
      ? BUILDING
      : `BUILDING the filter's first REBUILD failed, since ${rebuild.failure}: begin another`,
  );
}

/** With `bf-strict`, or for a part, refuses a filter that LOADCHUNK has begun and not finished. */
export function requireWhole({ settings, isReplay, args }: Session, { missing }: Filter): void {
  if (missing === undefined || isReplay) return;
  if (!settings['bf-strict'] && !isPartKey(args.excerpt(1))) return;
  refuse(
    `INCOMPLETE the filter lacks ${missingBytes(missing)} bytes: send the rest of its chunks with LOADCHUNK, or delete it`,
  );
}

/** Call for a missing key. A missing part is no empty one, and an add must not create it. */
export function refuseIfPart({ args, isReplay }: Session, index: number): undefined {
  const part = args.bytes[args.start(index)] === 0 ? parsePartKey(args.excerpt(index)) : undefined;
  if (part && !isReplay) refuse(`PARTDOWN part ${part.index} of the filter is missing`);
  return undefined;
}

function read(session: Session, index: number): Entry | undefined {
  const { db, host, store, args } = session;
  const entry = db.find(args, index);
  if (entry === undefined) {
    host.stats.keyspaceMisses += args.calls;
    return refuseIfPart(session, index);
  }
  host.stats.keyspaceHits += args.calls;
  session.touch(entry);
  entry.filter.observe?.(store.steadyMs());
  return entry;
}
