export { classicAdd, classicHash, classicLookup } from './classic';
export { crc64, crc64Prepare } from './crc64';
export { cuckooHash } from './cuckoo';
