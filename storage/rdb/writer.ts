import type { ByteArray } from '../../kernel/index.ts';
import { Field } from './format.ts';

/** Builds the lengths, strings and module fields that RDB is made of. */
export class RdbWriter {
  private buffer = Buffer.allocUnsafe(256);
  sizeBytes = 0;

  /** Returns what was written, and starts afresh. */
  take(): Buffer {
    const taken = Buffer.from(this.buffer.subarray(0, this.sizeBytes));
    this.sizeBytes = 0;
    return taken;
  }

  byte(value: number): void {
    const at = this.claim(1);
    this.buffer[at] = value;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length).set(bytes);
  }

  int64(value: bigint): void {
    this.reserve(8).writeBigInt64LE(value);
  }

  length(value: number | bigint): void {
    if (typeof value === 'bigint' || value >= 2 ** 32) {
      this.byte(0x81);
      this.reserve(8).writeBigUInt64BE(BigInt(value));
    } else if (value >= 2 ** 14) {
      this.byte(0x80);
      this.reserve(4).writeUInt32BE(value);
    } else {
      if (value >= 2 ** 6) this.byte(0x40 | (value >> 8));
      this.byte(value & 0xff);
    }
  }

  text(value: string): void {
    this.length(value.length);
    const at = this.claim(value.length);
    this.buffer.write(value, at, 'latin1');
  }

  unsignedFields(...values: number[]): void {
    for (const value of values) {
      this.byte(Field.unsigned);
      this.length(value);
    }
  }

  doubleField(value: number): void {
    this.byte(Field.double);
    const at = this.claim(8);
    this.buffer.writeDoubleLE(value, at);
  }

  bytesField(bytes: Uint8Array): void {
    this.byte(Field.string);
    this.length(bytes.length);
    this.raw(bytes);
  }

  arrayField(array: ByteArray): void {
    this.byte(Field.string);
    this.length(array.length);
    this.arrayBytes(array);
  }

  protected arrayBytes(array: ByteArray): void {
    array.read(0, this.reserve(array.length));
  }

  private reserve(count: number): Buffer {
    const at = this.claim(count);
    return this.buffer.subarray(at, at + count);
  }

  /** Reserves `count` more bytes and returns their offset. It may replace `buffer`. */
  private claim(count: number): number {
    const at = this.sizeBytes;
    this.sizeBytes += count;
    if (this.sizeBytes > this.buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.sizeBytes + 256, 2 * at));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    return at;
  }
}
