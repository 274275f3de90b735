// Everything that the package exports, and therefore promises for good.

export {
  BloomFilter,
  type BloomFilterOptions,
  CuckooFilter,
  type CuckooFilterOptions,
  type Item,
} from './library/filters.ts';
export { createServer, type RunningServer, type ServerSettings } from './library/server.ts';
