import { inRanges, type Steps } from '../base/steps.ts';
import { Kernel } from '../boundary/kernel.ts';
import { PAYLOAD } from '../boundary/memory-map.ts';
import { copyBytes } from '../memory/copy.ts';

const kernel = new Kernel(64 * 1024);
kernel.functions.crc64Prepare();

/** Redis's CRC-64 of `bytes`, continuing from that of the bytes before them. */
export function crc64(bytes: Uint8Array, previous = 0n): bigint {
  let crc = previous;
  for (let start = 0; start < bytes.length; start += kernel.payloadBytes) {
    const end = Math.min(start + kernel.payloadBytes, bytes.length);
    copyBytes(bytes, start, end, kernel.bytes, PAYLOAD);
    crc = kernel.functions.crc64(crc, end - start);
  }
  return BigInt.asUintN(64, crc);
}

export function* crc64InSteps(bytes: Uint8Array, previous = 0n): Steps<bigint> {
  let crc = previous;
  yield* inRanges(bytes.length, (start, end) => {
    crc = crc64(bytes.subarray(start, end), crc);
  });
  return crc;
}
