export { blockAdd, blockLookup } from './block';
export { combinePiece, comparePiece, countCells } from './bulk';
export { cacheLineAdd, cacheLineLookup } from './cache-line';
export { crc64, crc64Prepare } from './crc64';
export {
  byteCuckooHash,
  byteCuckooLookup,
  byteCuckooPlace,
  packedCuckooHash,
  packedCuckooLookup,
} from './cuckoo';
export { doubleHashAdd, doubleHashLookup } from './double-hashing';
export { md5Hash } from './md5';
export { analyseBlock } from './minimizers';
export { multiblockAdd, multiblockLookup } from './multiblock';
export { redisBloomHash, seededHash } from './murmur';
export { guavaHash } from './murmur3';
export { countersLookup, listCells, scatteredAdd, scatteredLookup } from './scattered';
export { probeRuns } from './shards';
