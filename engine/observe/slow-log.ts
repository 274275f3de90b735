import type { Value } from '../../protocol/reply-writer.ts';
import type { Request } from '../../protocol/request.ts';
import type { Call } from '../call/call.ts';
import type { Command } from '../table/command.ts';

const MAX_ARGUMENTS = 32;
const MAX_ARGUMENT_BYTES = 128;
export const REDACTED = '(redacted)';

export interface SlowLogSettings {
  readonly 'slowlog-log-slower-than': number;
  readonly 'slowlog-max-len': number;
}

interface Caller {
  readonly name: string;
  readonly link: { readonly address: string };
}

/** The latest commands that ran longer than a threshold. */
export class SlowLog {
  /** Oldest first. */
  private entries: Value[] = [];
  private nextId = 0;

  constructor(private readonly settings: SlowLogSettings) {}

  get length(): number {
    return Math.min(this.entries.length, this.settings['slowlog-max-len']);
  }

  takes(durationUs: number): boolean {
    const thresholdUs = this.settings['slowlog-log-slower-than'];
    return durationUs >= thresholdUs && thresholdUs >= 0;
  }

  /**
   * Logs the request if it was slow. Merged pipelined calls each count for an equal share of its
   * time.
   */
  consider(call: Call, command: Command, client: Caller, durationMs: number): void {
    const { args } = call;
    const durationUs = (durationMs * 1000) / args.calls;
    if (!this.takes(durationUs)) return;
    const time = Math.floor(call.nowMs / 1000);
    const limit = this.settings['slowlog-max-len'];
    for (let merged = Math.max(0, args.calls - limit); merged < args.calls; merged++) {
      const texts = abridge(command, args, merged);
      this.entries.push([
        this.nextId++,
        time,
        Math.round(durationUs),
        texts,
        client.link.address,
        client.name,
      ]);
    }
    if (this.entries.length > 2 * limit) this.entries = this.newest(limit).reverse();
  }

  newest(count: number): Value[] {
    return this.entries.slice(this.entries.length - Math.min(count, this.length)).reverse();
  }

  clear(): void {
    this.entries = [];
  }
}

/** How many arguments each of a request's merged calls has, the command's name included. */
export function argumentsPerCall(args: Request): number {
  return args.count - args.calls + 1;
}

/**
 * One argument of one of a request's merged calls, cut to `maxBytes`, or redacted if it may be a
 * password.
 */
export function shownArgument(
  command: Command,
  args: Request,
  call: number,
  position: number,
  maxBytes: number,
): string {
  if (command.hasSecrets && position >= command.name.split('|').length) return REDACTED;
  const index = position === argumentsPerCall(args) - 1 ? position + call : position;
  const moreBytes = args.length(index) - maxBytes;
  return args.excerpt(index, maxBytes) + (moreBytes > 0 ? `... (${moreBytes} more bytes)` : '');
}

function abridge(command: Command, args: Request, call: number): string[] {
  const count = argumentsPerCall(args);
  const shown = count > MAX_ARGUMENTS ? MAX_ARGUMENTS - 1 : count;
  const texts = Array.from({ length: shown }, (_, position) =>
    shownArgument(command, args, call, position, MAX_ARGUMENT_BYTES),
  );
  return shown < count ? [...texts, `... (${count - shown} more arguments)`] : texts;
}
