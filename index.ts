// The package's public API. Everything exported here must stay backward compatible.

export {
  BloomFilter,
  type BloomFilterOptions,
  CuckooFilter,
  type CuckooFilterOptions,
  type Item,
} from './library/filters.ts';
export { createServer, type RunningServer, type ServerSettings } from './library/server.ts';
