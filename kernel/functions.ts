/** What assembly/index.ts exports. A lookup answers how many items passed, an add how many were new. */
export interface KernelFunctions {
  redisBloomHash(items: number, origin: number): void;
  seededHash(items: number, origin: number, seed: bigint): void;
  md5Hash(items: number, origin: number): void;
  guavaHash(items: number, origin: number): void;
  byteCuckooHash(items: number, origin: number): void;
  packedCuckooHash(items: number, origin: number, baseBuckets: number, baseWidth: number): void;

  doubleHashLookup(bits: number, hashes: number, shift: number): number;
  doubleHashAdd(bits: number, hashes: number, shift: number): number;
  scatteredLookup(bits: number, hashes: number): number;
  scatteredAdd(bits: number, hashes: number): number;
  countersLookup(counters: number, hashes: number): number;
  listCells(item: number, cells: number, hashes: number): void;
  blockLookup(bits: number, hashes: number, stride: number, width: number): number;
  blockAdd(bits: number, hashes: number, stride: number, width: number): number;
  cacheLineLookup(bits: number, hashes: number, stride: number): number;
  cacheLineAdd(bits: number, hashes: number, stride: number): number;
  multiblockLookup(bits: number, hashes: number, stride: number, wordBytes: number): number;
  multiblockAdd(bits: number, hashes: number, stride: number, wordBytes: number): number;
  byteCuckooLookup(bucketMask: number, bucketSize: number): number;
  byteCuckooPlace(bucketMask: number, bucketSize: number): number;
  packedCuckooLookup(
    buckets: number,
    width: number,
    baseBuckets: number,
    baseWidth: number,
  ): number;

  analyseBlock(
    length: number,
    k: number,
    s: number,
    m: number,
    symbolBits: number,
    isCanonical: boolean,
    hashes: number,
    shards: number,
  ): number;
  probeRuns(runs: number, k: number, s: number, hashes: number, sets: boolean): void;

  combinePiece(address: number, length: number, operation: number): void;
  comparePiece(address: number, length: number, hasCounters: boolean): number;
  countCells(address: number, length: number, hasCounters: boolean): number;
  crc64Prepare(): void;
  crc64(initial: bigint, length: number): bigint;
}
