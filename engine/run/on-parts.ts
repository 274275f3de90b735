// Takes over the commands whose keys hold filters with parts.

import { performance } from 'node:perf_hooks';
import { FAMILIES } from '../../filters/families.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';
import type { Decoder } from '../../protocol/decoder.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { Request } from '../../protocol/request.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { WRONG_TYPE } from '../arguments/errors.ts';
import { Gates } from '../parts/gates.ts';
import { Whole } from '../parts/parted-filter.ts';
import { drop, finishing, needsSettling, settle } from '../parts/repair.ts';
import type { Host } from '../session/host.ts';
import type { Session } from '../session/session.ts';
import { keyUsesOf } from '../stages/claim.ts';
import { repeatAfter } from '../stages/park.ts';
import { redirectionFor } from '../stages/routing.ts';
import { lastPosition } from '../table/command.ts';
import { HEAD_ONLY, type PartedForm, UNCHECKED, unsupportedWithParts } from '../table/form.ts';
import type { CommandEntry } from '../table/registry.ts';
import { account, replyFor } from './at-once.ts';

const UNSETTLED = 'TRYAGAIN a change to the parts of this filter is under way';
/** By the name of a group of commands: the family that they need. */
const FAMILY_OF_GROUP = new Map(FAMILIES.map(({ prefix, name }) => [prefix.toLowerCase(), name]));

/** The entries of a call's keys that hold heads. */
export function headsIn({ db }: Session, { keys }: CommandEntry, args: Request): Entry[] {
  const heads: Entry[] = [];
  if (!keys || db.heads.size === 0) return heads;
  for (let at = keys.first; at <= lastPosition(keys, args); at += keys.step ?? 1) {
    const entry = args.length(at) <= MAX_TEXT_BYTES ? db.find(args, at) : undefined;
    if (entry && isHead(entry.filter)) heads.push(entry);
  }
  return heads;
}

export class Coordinator {
  readonly gates = new Gates();

  constructor(private readonly host: Host) {}

  /**
   * Returns false if the decoder's request is left to run in the ordinary way, and a string if it is
   * refused. Otherwise the session's link is left waiting.
   */
  intercept(
    session: Session,
    command: CommandEntry,
    decoder: Decoder,
    mayMerge: boolean,
  ): boolean | string {
    const { args, db } = session;
    const form = command.withParts;
    if (form === UNCHECKED) return false;
    const heads = headsIn(session, command, args);
    if (heads.length === 0 && !command.comesToParts?.(session)) return false;

    const unsettled = heads.find((entry) => needsSettling(db, entry));
    if (session.isInExec) {
      if (form !== HEAD_ONLY) return unsupportedWithParts(`${nameOf(command)} in a transaction`);
      return unsettled !== undefined && UNSETTLED;
    }
    const keys = keyUsesOf(command, args, db.index, Number.POSITIVE_INFINITY).map(({ key }) => key);
    let closure: Promise<void> | undefined;
    for (const key of keys) closure ??= this.gates.closureOf(db, key);
    if (!closure && unsettled && (form === HEAD_ONLY || !form?.needsNoSettling)) {
      if (this.host.replication.isReplica) return this.refusalOfReplica(session, unsettled.key);
      closure = this.settle(db, unsettled.key);
    }
    if (closure) return repeatAfter(session, decoder, closure);

    if (form === HEAD_ONLY) return false;
    if (!form) return unsupportedWithParts(nameOf(command));
    const family = FAMILY_OF_GROUP.get(command.group.name);
    if (heads.some(({ filter }) => family && (filter as Head).state.family !== family))
      return WRONG_TYPE;
    for (const entry of heads) session.touch(entry);
    if (form.mergesCalls && mayMerge) decoder.mergeFollowingCalls();
    this.start(session, command, form, decoder, keys);
    return true;
  }

  wholeAt(db: Database, key: string): Whole {
    return new Whole(this.host.peers, db, key);
  }

  /** Finishes what is left to do at a key, whose gate must be open. */
  settle(db: Database, key: string): Promise<void> {
    return this.gates.close(db, [key], async () => {
      const [whole, entry] = [this.wholeAt(db, key), db.get(key)];
      if (entry && whole.head)
        await finishing(whole, db.isHeadGone(entry) ? drop(whole) : settle(whole));
    });
  }

  private start(
    session: Session,
    command: CommandEntry,
    form: PartedForm,
    decoder: Decoder,
    keys: readonly string[],
  ): void {
    const { db } = session;
    const args = decoder.takeRequest();
    const endWait = session.link.wait();
    const work = async (): Promise<void> => {
      const startMs = performance.now();
      let failure: unknown;
      let errors = 0;
      try {
        await form.run(session, this.wholeAt(db, keys[0])).catch((error: unknown) => {
          const message = replyFor(error);
          for (; errors < args.calls; errors++) session.reply.error(message);
        });
        account(session, command, args, performance.now() - startMs, errors);
      } catch (error) {
        failure = error;
      }
      // This server does not see the adds that go straight to a part, so no reply may stay in a cache.
      if (keys.length > 0) session.store.listener?.changed(keys[0]);
      session.args = decoder.request;
      endWait(failure);
    };
    if (keys.length === 0) void work();
    else if (form.changesHead?.(args)) void this.gates.close(db, keys, work);
    else void this.gates.share(db, keys[0], work);
  }

  private refusalOfReplica(session: Session, key: string): string {
    const { cluster } = this.host;
    return (cluster && redirectionFor(session, cluster, slotOfKey(key), true)) ?? UNSETTLED;
  }
}

function nameOf({ name }: CommandEntry): string {
  return name.toUpperCase().replace('|', ' ');
}
