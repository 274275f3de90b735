// A primary that has lost its volume comes back empty, and a plain replica would then erase the
// only data that is left.

import type { Store } from '../../storage/keyspace/store.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import { recordedLogPoint } from '../../storage/snapshot/log-point.ts';
import type { Copy } from './full-copy.ts';
import type { PrimaryInfo } from './handshake.ts';

/** A snapshot's aux field: the address of the primary that its data is a complete copy of. */
export const COPY_OF_AUX = 'bloomery-copy-of';
/**
 * Aux fields for the stream's ID, the primary's run ID, and the position in its log at which the
 * copy was taken.
 */
const STREAM_AUX = 'bloomery-copy-stream';
const RUN_ID_AUX = 'bloomery-copy-run';
const POINT_AUX = 'bloomery-copy-point';
/** The IDs by which a primary that came back empty is recognized later. */
const REFUSED_AUX = 'bloomery-copy-refused';
export const REPLICA_AUX = [COPY_OF_AUX, STREAM_AUX, RUN_ID_AUX, POINT_AUX, REFUSED_AUX];

const REFUSAL =
  'the primary came back empty and with another history, as after a lost volume, so this replica keeps its filters. ' +
  'To serve them, send it REPLICAOF NO ONE; to give them up, send it REPLICAOF with the same host and port';

/** Decides whether a primary's copy may replace this server's filters. Its checks throw if not. */
export class EmptyCopyGuard {
  /** An operator has sent REPLICAOF since the link was last up, so any copy is wanted. */
  isWaived = false;

  constructor(
    private readonly store: Store,
    private readonly persistence: Persistence,
  ) {}

  get isRefusing(): boolean {
    return REFUSED_AUX in this.aux && !this.isWaived;
  }

  /**
   * A primary that was refused stays refused: the first few writes to it do not bring its data
   * back.
   */
  checkPrimary(runId: string | undefined): void {
    if (this.wasRefused(runId) && this.isGuarding) throw new Error(REFUSAL);
  }

  /** `hasCopy` says that our filters came from this primary's address. */
  checkCopy(copy: Copy, streamId: string, primary: PrimaryInfo, hasCopy: boolean): void {
    const ids = [primary.runId, streamId, recordedLogPoint(copy.summary.aux)?.history];
    // Writers often reach a restarted primary before we do, so its copy need not be empty any more.
    const hasRestarted =
      hasCopy && RUN_ID_AUX in this.aux && this.aux[RUN_ID_AUX] !== primary.runId;
    const cameBackEmpty = copy.keys.length === 0 || (hasRestarted && primary.startedEmpty);
    const isLoss = cameBackEmpty && !this.continuesOurData(copy, streamId);
    if (!(isLoss || ids.some((id) => this.wasRefused(id))) || !this.isGuarding) return;
    this.aux[REFUSED_AUX] = ids.filter(Boolean).join(' ');
    this.persistence.saveAuxSoon();
    throw new Error(REFUSAL);
  }

  /** Call before the copy is saved. */
  noteCopy({ summary }: Copy, streamId: string, primary: PrimaryInfo): void {
    const point = recordedLogPoint(summary.aux);
    this.aux[POINT_AUX] = point ? `${point.history} ${point.position}` : '';
    this.noteStream(streamId, primary);
  }

  /** Call when the data is known to follow this stream. */
  noteStream(streamId: string, { runId = '' }: PrimaryInfo): void {
    this.aux[STREAM_AUX] = streamId;
    this.aux[RUN_ID_AUX] = runId;
    delete this.aux[REFUSED_AUX];
    this.isWaived = false;
  }

  private get aux(): Record<string, string> {
    return this.persistence.saver.aux;
  }

  /** Filters past their expiry are not worth keeping. */
  private get isGuarding(): boolean {
    const holdsFilters = this.store.databases.some((database) =>
      database.entries.some((entry) => !database.hasExpired(entry)),
    );
    return holdsFilters && !this.isWaived;
  }

  /** Whether the primary is empty because its keys were deleted. A restart renames its stream, but not its log. */
  private continuesOurData({ summary }: Copy, streamId: string): boolean {
    if (streamId === this.aux[STREAM_AUX]) return true;
    const [history, position] = this.aux[POINT_AUX]?.split(' ') ?? [];
    const point = recordedLogPoint(summary.aux);
    // If the primary is itself a replica, its log position proves nothing: its log continues even
    // when its data is replaced.
    if (!point || summary.aux.has(COPY_OF_AUX)) return false;
    return point.history === history && point.position > Number(position);
  }

  private wasRefused(id: string | undefined): boolean {
    return id !== undefined && (this.aux[REFUSED_AUX]?.split(' ').includes(id) ?? false);
  }
}
