// Plain, slow versions of the filters: one item at a time, in BigInt, sharing no code with the product.

export const u64 = (value) => BigInt.asUintN(64, value);
const M = 0xc6a4a7935bd1e995n;

export function littleEndian(bytes) {
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}

export function murmur(item, seed) {
  const bytes = Buffer.from(item, 'latin1');
  const mix = (value) => value ^ (value >> 47n);
  let hash = seed ^ u64(BigInt(bytes.length) * M);
  for (let at = 0; at < bytes.length; at += 8) {
    const word = littleEndian(bytes.subarray(at, at + 8));
    hash = u64((hash ^ (at + 8 <= bytes.length ? u64(mix(u64(word * M)) * M) : word)) * M);
  }
  return mix(u64(mix(hash) * M));
}

export function classicBits(item, bits, hashes, seed = M) {
  const first = murmur(item, seed);
  const second = murmur(item, first);
  return Array.from({ length: hashes }, (_, probe) =>
    Number(u64(first + BigInt(probe) * second) % BigInt(bits)),
  );
}

export const getBit = (bytes, bit) => ((bytes[Math.floor(bit / 8)] >> (bit % 8)) & 1) === 1;

export function setBit(bytes, bit) {
  bytes[Math.floor(bit / 8)] |= 1 << (bit % 8);
}

export class BloomModel {
  layers = [];

  constructor({ errorRate, capacity, expansion, nonScaling }) {
    this.expansion = nonScaling ? 0 : expansion;
    this.#grow(capacity, Math.min(errorRate, 0.25) / (this.expansion ? 2 : 1));
  }

  #grow(capacity, rate) {
    const bitsPerItem = -Math.log(rate) / 0.480453013918201;
    const words = Math.ceil(Math.max(1, Math.floor(capacity * bitsPerItem)) / 64);
    const hashes = Math.ceil(Number('0.693147180559945') * bitsPerItem);
    this.layers.push({ capacity, rate, hashes, items: 0, bytes: Buffer.alloc(8 * words) });
  }

  has(item) {
    return this.layers.some(({ bytes, hashes }) =>
      classicBits(item, 8 * bytes.length, hashes).every((bit) => getBit(bytes, bit)),
    );
  }

  add(item) {
    if (this.has(item)) return false;
    const { items, capacity, rate } = this.layers.at(-1);
    if (items === capacity && this.expansion === 0) return 'refused';
    if (items === capacity) this.#grow(capacity * this.expansion, rate / 2);
    const layer = this.layers.at(-1);
    for (const bit of classicBits(item, 8 * layer.bytes.length, layer.hashes))
      setBit(layer.bytes, bit);
    layer.items++;
    return true;
  }
}

export function streamWord(hash, index) {
  let word = u64(hash + BigInt(index + 1) * 0x9e3779b97f4a7c15n);
  word = u64((word ^ (word >> 30n)) * 0xbf58476d1ce4e5b9n);
  word = u64((word ^ (word >> 27n)) * 0x94d049bb133111ebn);
  return word ^ (word >> 31n);
}

const scale = (hash, range) => Number((hash * BigInt(range)) >> 64n);

/** The cells of an item in one of Bloomery's own layouts, from the description in docs/formats.md. */
export function nativeCells(layout, item, { bits, hashes, stride }, seed) {
  const hash = murmur(item, streamWord(seed, 0));
  const field = (word, shift, size) =>
    Number((streamWord(hash, word) >> BigInt(shift)) % BigInt(size));
  const probes = Array.from({ length: hashes }, (_, probe) => probe);
  const [, kind, wordBits] = /^(\D+)(\d*)$/.exec(layout);
  if (!wordBits) {
    return probes.map((probe) => {
      const sum = u64(hash + BigInt(probe) * streamWord(hash, 0));
      return scale(
        u64((sum ^ (sum >> 32n)) * 0xd6e8feb86659fd93n),
        layout === 'counting' ? bits / 4 : bits,
      );
    });
  }
  const width = (wordBits / 8) * (kind === 'multiblock' ? hashes : 1);
  const chosen = scale(hash, Math.floor((bits / 8 - width) / stride) + 1) * stride;
  const start = Math.min(chosen, (Math.floor(chosen / 2 ** 30) + 1) * 2 ** 30 - width);
  return probes.map((probe) => {
    const [word, shift] = [Math.floor(probe / 8), 8 * (probe % 8)];
    if (kind === 'multiblock') return 8 * start + probe * wordBits + field(word, shift, wordBits);
    if (layout === 'block512')
      return 8 * (start + field(2 * word, shift, 64)) + field(2 * word + 1, shift, 8);
    return 8 * start + field(Math.floor(probe / 10), 6 * (probe % 10), wordBits);
  });
}

/** The bits of one window of a sequence, or undefined if it is no k-mer. */
export function kmerBits(window, { s, m, alphabet, isCanonical, hashes, shards }) {
  const codes = [...window.toUpperCase()].map((letter) => alphabet.letters.indexOf(letter));
  if (codes.includes(-1)) return undefined;
  const pack = (symbols) =>
    symbols.reduce((word, code) => (word << BigInt(alphabet.symbolBits)) | BigInt(code), 0n);
  const hashesOf = (length, multiplier) =>
    codes.slice(length - 1).map((_, at) => {
      const symbols = codes.slice(at, at + length);
      const [forward, reverse] = [pack(symbols), pack(symbols.map((code) => 3 - code).reverse())];
      const product = u64(
        ((isCanonical && reverse < forward ? reverse : forward) + 1n) * multiplier,
      );
      return u64((product ^ (product >> 32n)) * multiplier);
    });
  const minimizer = Math.min(
    ...hashesOf(m, 0x9e3779b97f4a7c15n).map((hash) => Number(hash >> 32n) || 1),
  );
  const shard = scale(streamWord(BigInt(minimizer), 0), shards);
  return hashesOf(s, 0xd6e8feb86659fd93n).flatMap((hash) =>
    Array.from(
      { length: hashes },
      (_, index) => 256 * shard + Number(((hash ^ (hash >> 32n)) >> BigInt(56 - 8 * index)) & 255n),
    ),
  );
}

export function partOf(item, parts) {
  const hash = murmur(item, streamWord(0x7061727473n, 0));
  return Number(((hash >> 32n) * BigInt(parts)) >> 32n);
}

/** Whether a fuse reports an item, from its stored shape and pieces, as docs/formats.md describes them. */
export function isInFuse(item, seed, shape, bytes) {
  const { pieces, segments, segmentCells, width, wideSegments } = shape;
  const key = murmur(item, streamWord(seed, 0)) | 1n;
  const pieceBytes = 1 + Math.ceil(((segments * width + wideSegments) * segmentCells) / 8);
  const piece = bytes.subarray(pieceBytes * Number(((key >> 32n) * BigInt(pieces)) >> 32n));
  const placement = streamWord(key, piece[0]);
  const choose = (field, count) =>
    Number((((placement >> BigInt(16 * field)) % 2n ** 16n) * BigInt(count)) >> 16n);
  const first = choose(3, segments - 2);
  let sum = key >> 1n;
  for (const which of [0, 1, 2]) {
    const cell = (first + which) * segmentCells + choose(which, segmentCells);
    const bit = 8 + cell * width + Math.min(cell, wideSegments * segmentCells);
    sum ^= littleEndian(piece.subarray(bit >> 3, (bit >> 3) + 5)) >> BigInt(bit % 8);
  }
  return sum % 2n ** BigInt(first + 3 <= wideSegments ? width + 1 : width) === 0n;
}
