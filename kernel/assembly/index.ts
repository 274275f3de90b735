// The module's functions, apart from the layouts' probes: the build adds every file in layouts/.

export { doubleHashedAcross } from './across';
export { combinePiece, comparePiece, countCells } from './bulk';
export { crc64, crc64Prepare } from './crc64';
export {
  byteCuckooHash,
  byteCuckooLookup,
  byteCuckooPlace,
  packedCuckooHash,
  packedCuckooLookup,
} from './cuckoo';
export { foldedForms } from './forms/folded';
export { integerForms } from './forms/integer';
export { uuidForms } from './forms/uuid';
export { fuseGatherKeys, fuseListKeys, fuseSortKeys } from './fuse/keys';
export { fuseLookup } from './fuse/lookup';
export { fuseAssign, fuseBegin, fuseLink, fusePack, fusePeel, fuseQueue } from './fuse/peel';
export { md5Hash } from './hashes/md5';
export { redisBloomHash, seededHash } from './hashes/murmur';
export { guavaHash } from './hashes/murmur3';
export { analyseBlock } from './sequences/minimizers';
export { probeRuns } from './sequences/shards';
export { listUsedSlots, packedCuckooEvict, packedCuckooPlace } from './slots';
