// A node's ID stands for its data: the in-sync set lists IDs, and only those may become primary.
// So a node that may have lost a write takes a new ID, and must catch up like any newcomer.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { SlotsRecord, View } from '../../client/cluster/records.ts';
import { hazard } from '../../client/hazard.ts';
import { NODE_FILE } from '../../storage/disk/data-directory.ts';
import { syncDirectory } from '../../storage/disk/files.ts';
import type { LogPoint } from '../../storage/log/format.ts';
import type { Logger } from '../../storage/logger.ts';
import type { Persistence } from '../../storage/persistence/persistence.ts';
import type { Settings } from '../config/settings.ts';
import { readIfPossible } from '../system/proc.ts';

const VERSION = 1;
/** A power cut can damage a file that was not synced. This copy then still says whose data is here. */
const SYNCED_SUFFIX = '.synced';

interface Saved {
  readonly version: number;
  readonly id: string;
  /** The `SyncRecord.history` of the shard that the data belongs to. */
  readonly shardHistory: string | undefined;
  /** The latest map of the slots that the node has acted on. */
  readonly slots: SlotsRecord | undefined;
  /** Those of the shards in that map, by name. An earlier release leaves this out. */
  readonly histories?: Record<string, string>;
  /** Of this very file. A copy, or a restored backup, has another. */
  readonly fingerprint: string;
  readonly boot: string;
  /** Whether every write is on the disk, so that a power cut loses none. */
  readonly isSynced: boolean;
  /** A point that the log had reached. */
  readonly log: LogPoint;
}

export class Identity {
  readonly id: string;
  shardHistory: string | undefined;
  slots: SlotsRecord | undefined;
  histories: Record<string, string>;
  private readonly file: string;
  private readonly boot = currentBoot();
  private point: LogPoint;
  private written = '';
  private wasSynced: boolean | undefined;
  private savedSlots: SlotsRecord | undefined;
  private savedHistory: string | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly persistence: Persistence,
    logger: Logger,
  ) {
    this.file = path.join(settings.dir, NODE_FILE);
    this.point = persistence.log.end;
    const whole = readSaved(this.file);
    const isDamaged = hazard("a node's file is damaged", !whole && fs.existsSync(this.file));
    const saved = isDamaged ? readSaved(this.file + SYNCED_SUFFIX) : whole;
    const doubt = isDamaged ? `${NODE_FILE} is damaged` : saved && this.doubtAbout(saved);
    if (doubt) logger.warning(`taking a new node ID, since ${doubt}, and writes may be missing`);
    this.id = saved && !doubt ? saved.id : randomBytes(20).toString('hex');
    this.shardHistory = saved?.shardHistory;
    this.slots = saved?.slots;
    this.histories = saved?.histories ?? {};
    // Until there is a snapshot, an empty log's history does not outlast the process.
    if (persistence.saver.sizeBytes === 0) persistence.saver.save();
    this.save();
  }

  /** `isSynced` says that the log has been synced, and will take no more writes. */
  save(isSynced = this.settings.appendfsync === 'always'): void {
    const { id, shardHistory, slots, histories, boot, file } = this;
    const { queue, log } = this.persistence;
    if (queue.isEmpty && !log.failure) this.point = log.end;
    const fields = {
      version: VERSION,
      id,
      shardHistory,
      slots,
      histories,
      boot,
      isSynced,
      log: this.point,
    };
    if (JSON.stringify(fields) === this.written) return;
    // A later position only sharpens a check, and is not worth a wait for the disk.
    const isUrgent =
      isSynced !== this.wasSynced ||
      slots !== this.savedSlots ||
      shardHistory !== this.savedHistory;
    if (isUrgent) replaceFile(file + SYNCED_SUFFIX, fields, true);
    replaceFile(file, fields, isUrgent || isSynced);
    if (isUrgent) syncDirectory(this.settings.dir);
    this.written = JSON.stringify(fields);
    Object.assign(this, { wasSynced: isSynced, savedSlots: slots, savedHistory: shardHistory });
  }

  /** Call before the node acts on this view's map, as a member of a shard with that history. */
  note(view: View, shardHistory: string): void {
    this.shardHistory = shardHistory;
    if (!view.slots) return;
    const { history, epoch, shards } = view.slots;
    if (history !== this.slots?.history || epoch !== this.slots.epoch)
      this.slots = { history, epoch, shards };
    this.histories = Object.fromEntries(
      shards.map(({ name }) => [name, view.sync(name)?.history ?? this.histories[name]]),
    );
  }

  private doubtAbout(saved: Saved): string | undefined {
    const { history, position } = this.point;
    if (saved.fingerprint !== fingerprintOf(this.file)) return 'its directory is a copy';
    if (saved.log.history !== history || saved.log.position > position)
      return 'its log is not the one that it wrote';
    return hazard('a power cut may have lost writes', saved.boot !== this.boot && !saved.isSynced)
      ? 'its machine stopped while it ran'
      : undefined;
  }
}

function replaceFile(file: string, fields: Omit<Saved, 'fingerprint'>, syncs: boolean): void {
  const temporary = `${file}.tmp`;
  const fd = fs.openSync(temporary, 'w');
  try {
    fs.writeFileSync(fd, JSON.stringify({ ...fields, fingerprint: fingerprintOf(temporary) }));
    if (syncs) fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
  fs.renameSync(temporary, file);
}

/** Inodes are soon used again, so the time of creation counts too, where the system keeps one. */
function fingerprintOf(file: string): string {
  const [own, folder] = [file, path.dirname(file)].map((each) =>
    fs.statSync(each, { bigint: true }),
  );
  // Where it keeps none, Node gives the time of the last change in its place.
  return `${own.ino}:${folder.birthtimeNs === folder.ctimeNs ? 0 : own.birthtimeNs}`;
}

function readSaved(file: string): Saved | undefined {
  try {
    const saved: Saved = JSON.parse(fs.readFileSync(file, 'utf8'));
    return saved.version === VERSION && saved.log ? saved : undefined;
  } catch {
    // Having no ID is always safe.
    return undefined;
  }
}

/** Without Linux's ID, the minute of the boot serves. If that comes out differently, the ID is only renewed. */
function currentBoot(): string {
  return (
    readIfPossible('/proc/sys/kernel/random/boot_id').trim() ||
    String(Math.round((Date.now() / 1000 - os.uptime()) / 60))
  );
}
