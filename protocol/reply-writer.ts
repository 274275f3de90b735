import { FrameWriter } from './frame-writer.ts';
import { MAX_REPLY_BYTES } from './limits.ts';
import { ViewCache } from './view-cache.ts';

export type Protocol = 2 | 3;

/** A reply as plain data: strings are bulk strings, numbers integers, and objects maps. */
export type Value =
  | string
  | number
  | bigint
  | boolean
  | null
  | Uint8Array
  | Status
  | Double
  | readonly Value[]
  | ReadonlySet<Value>
  | { readonly [key: string]: Value | undefined };

/** A simple string within a Value. */
export class Status {
  constructor(readonly text: string) {}
}

/** A floating-point number within a Value. */
export class Double {
  constructor(readonly value: number) {}
}

/** Bytes of a reply that are produced only as fast as the client reads them. */
export interface Deferred {
  readonly length: number;
  /** Each is valid until the next is asked for. */
  pieces(): Iterable<Uint8Array>;
  /** Must be called once it has been sent, or will not be. */
  release(): void;
}

export type ReplyPart = Buffer | Deferred;

export function releaseParts(parts: readonly ReplyPart[]): void {
  for (const part of parts) if (!Buffer.isBuffer(part)) part.release();
}

/** Both protocols' booleans are four bytes, so each is written as one 32-bit word. */
const asWord = (frame: string): number => Buffer.from(frame).readInt32LE();
const [RESP2_FALSE, RESP2_TRUE, RESP3_FALSE, RESP3_TRUE] = [
  ':0\r\n',
  ':1\r\n',
  '#f\r\n',
  '#t\r\n',
].map(asWord);

/** Encodes replies in the protocol that the client chose. */
export class ReplyWriter extends FrameWriter<Deferred> {
  protocol: Protocol = 2;
  /** The replies exceeded their size limit and some were dropped: the connection must close. */
  overflowed = false;
  private readonly views = new ViewCache();

  constructor(private readonly onError?: (message: string) => void) {
    super();
  }

  /** An empty writer with the same protocol, whose errors are counted with this one's. */
  fork(): ReplyWriter {
    return Object.assign(new ReplyWriter(this.onError), { protocol: this.protocol });
  }

  override reset(keptBytes: number): void {
    if (this.parts.length > 0) releaseParts(this.takeParts());
    if (this.bytes.length > keptBytes) this.views.forget();
    super.reset(keptBytes);
  }

  /** A bulk string, of bytes that nothing will change or that are yet to be produced. */
  bulkPart(part: ReplyPart): void {
    this.numberLine('$', part.length);
    this.attach(part);
    this.rawText('\r\n');
    this.checkSize(0);
  }

  ok(): void {
    this.rawText('+OK\r\n');
  }

  status(text: string): void {
    this.rawText(`+${oneLine(text)}\r\n`);
  }

  error(message: string): void {
    this.onError?.(message);
    this.rawText(`-${oneLine(message)}\r\n`);
  }

  integer(value: number | bigint): void {
    // Large numbers would print with an exponent, and only a forged count can be this large.
    this.numberLine(':', value < 1e18 || typeof value === 'bigint' ? value : 10n ** 18n);
  }

  double(value: number): void {
    const text = Number.isFinite(value) ? String(value) : `${value < 0 ? '-' : ''}inf`;
    if (this.protocol === 3) this.rawText(`,${text}\r\n`);
    else this.bulkText(text);
  }

  boolean(value: boolean): void {
    if (this.protocol === 3) this.rawText(value ? '#t\r\n' : '#f\r\n');
    else this.numberLine(':', value ? 1 : 0);
  }

  /** A boolean for each mark from `start` up to `end`: whether it equals `truth`. */
  booleans(marks: Uint8Array, start: number, end: number, truth: number): void {
    let at = this.claim(4 * (end - start));
    const words = this.views.of(this.bytes);
    const no = this.protocol === 3 ? RESP3_FALSE : RESP2_FALSE;
    const flip = no ^ (this.protocol === 3 ? RESP3_TRUE : RESP2_TRUE);
    for (let index = start; index < end; index++, at += 4) {
      // Results are unpredictable, so avoid a branch: the shift gives all ones only for a match.
      words.setInt32(at, no ^ (flip & (((marks[index] ^ truth) - 1) >> 31)), true);
    }
  }

  null(): void {
    this.rawText(this.protocol === 3 ? '_\r\n' : '$-1\r\n');
  }

  nullArray(): void {
    this.rawText(this.protocol === 3 ? '_\r\n' : '*-1\r\n');
  }

  map(pairs: number): void {
    if (this.protocol === 3) this.numberLine('%', pairs);
    else this.array(2 * pairs);
  }

  /** Text for people, which redis-cli prints unquoted. */
  verbatim(text: string): void {
    if (this.protocol === 3) this.rawText(`=${text.length + 4}\r\ntxt:${text}\r\n`);
    else this.bulkText(text);
  }

  /** A message that the client did not ask for. */
  push(values: readonly Value[]): void {
    this.numberLine(this.protocol === 3 ? '>' : '*', values.length);
    for (const value of values) this.value(value);
  }

  value(value: Value): void {
    if (value === null) this.null();
    else if (typeof value === 'string') this.bulkText(value);
    else if (typeof value === 'boolean') this.boolean(value);
    else if (typeof value !== 'object') this.integer(value);
    else if (value instanceof Uint8Array) this.bulk(value);
    else if (value instanceof Status) this.status(value.text);
    else if (value instanceof Double) this.double(value.value);
    else if (Array.isArray(value)) this.sequence('*', value);
    else if (value instanceof Set) this.sequence(this.protocol === 3 ? '~' : '*', [...value]);
    else this.fields(Object.entries(value).filter(([, field]) => field !== undefined));
  }

  private sequence(type: string, values: readonly Value[]): void {
    this.numberLine(type, values.length);
    for (const value of values) this.value(value);
  }

  private fields(fields: [string, Value][]): void {
    this.map(fields.length);
    for (const [key, value] of fields) {
      this.bulkText(key);
      this.value(value);
    }
  }

  protected override grow(count: number): void {
    this.checkSize(count);
    super.grow(count);
  }

  /** Dropping rather than throwing lets a transaction run to its end. */
  private checkSize(comingBytes: number): void {
    if (this.position + comingBytes <= MAX_REPLY_BYTES) return;
    this.overflowed = true;
    this.reset(Number.POSITIVE_INFINITY);
  }
}

/** A status or error may quote a client's bytes, which must not be able to end the line early. */
function oneLine(text: string): string {
  return text.replace(/[\r\n]|[^\0-\xff]/g, ' ');
}
