import { Double, type Value } from '../../protocol/reply-writer.ts';
import type { Denial } from '../access/checks.ts';
import type { Stats } from '../observe/stats.ts';
import { describeClient } from './description.ts';
import type { Session } from './session.ts';

/** A denial that is like one of the latest entries, and comes this soon after, is counted in it. */
const GROUPED_ENTRIES = 10;
const GROUPED_MS = 60_000;
const MAX_NAME_BYTES = 256;

interface LogEntry extends Denial {
  readonly context: string;
  readonly username: string;
  readonly id: number;
  readonly createdAtMs: number;
  readonly updatedAtMs: number;
  readonly count: number;
  readonly client: string;
}

/** The latest denials, for ACL LOG. */
export class AccessLog {
  /** Newest first. */
  private entries: LogEntry[] = [];
  private nextId = 0;

  constructor(
    private readonly settings: { readonly 'acllog-max-len': number },
    private readonly stats: Stats,
  ) {}

  /** `client` is a session, or the address of an HTTP client. */
  add(denial: Denial, name: string, client: Session | string): void {
    const { entries } = this;
    const [nowMs, username, context] = [
      Date.now(),
      name.slice(0, MAX_NAME_BYTES),
      contextOf(client),
    ];
    const at = entries
      .slice(0, GROUPED_ENTRIES)
      .findIndex(
        (entry) =>
          entry.reason === denial.reason &&
          entry.object === denial.object &&
          entry.context === context &&
          entry.username === username &&
          nowMs - entry.updatedAtMs < GROUPED_MS,
      );
    const [like] = at < 0 ? [] : entries.splice(at, 1);
    entries.unshift({
      ...denial,
      context,
      // Copied, so that a slice does not keep all of a long name in memory.
      username: Buffer.from(username, 'latin1').toString('latin1'),
      id: like?.id ?? this.nextId++,
      createdAtMs: like?.createdAtMs ?? nowMs,
      updatedAtMs: nowMs,
      count: (like?.count ?? 0) + 1,
      client: typeof client === 'string' ? `addr=${client}` : describeClient(client).trimEnd(),
    });
    entries.splice(this.settings['acllog-max-len']);
    this.stats.denials[denial.reason]++;
  }

  newest(count: number): Value[] {
    return this.entries.slice(0, count).map((entry) => ({
      count: entry.count,
      reason: entry.reason,
      context: entry.context,
      object: entry.object,
      username: entry.username,
      'age-seconds': new Double((Date.now() - entry.updatedAtMs) / 1000),
      'client-info': entry.client,
      'entry-id': entry.id,
      'timestamp-created': entry.createdAtMs,
      'timestamp-last-updated': entry.updatedAtMs,
    }));
  }

  clear(): void {
    this.entries = [];
  }
}

function contextOf(client: Session | string): string {
  if (typeof client === 'string') return 'http';
  return client.transaction || client.isInExec ? 'multi' : 'toplevel';
}
