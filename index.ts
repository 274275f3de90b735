// The package's public API. Everything exported here must stay backward compatible.

export {
  BloomFilter,
  type BloomFilterOptions,
  type BuildOptions,
  CuckooFilter,
  type CuckooFilterOptions,
} from './library/filters.ts';
export { createGuard } from './library/guard/guard.ts';
export type {
  ConnectionOptions,
  Guard,
  GuardOptions,
  GuardStats,
  Mirror,
  MirrorOptions,
} from './library/guard/types.ts';
export type { Item } from './library/item.ts';
export { createMirror } from './library/mirror/mirror.ts';
export { createServer, type RunningServer, type ServerSettings } from './library/server.ts';
