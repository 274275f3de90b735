import { Registry } from '../engine/table/registry.ts';
import { adminGroup } from './admin/index.ts';
import { bloomGroup } from './bloom/index.ts';
import { clusterGroup } from './cluster.ts';
import { connectionGroup } from './connection/index.ts';
import { cuckooGroup } from './cuckoo/index.ts';
import { keysGroup } from './keys/index.ts';
import { kmerGroup } from './kmer.ts';
import { pubsubGroup } from './pubsub.ts';
import { replicationGroup } from './replication.ts';
import { transactionsGroup } from './transactions.ts';

/** Every command. Dispatch, COMMAND and docs/commands.md all come from here. */
export const COMMANDS = new Registry([
  bloomGroup,
  cuckooGroup,
  kmerGroup,
  keysGroup,
  transactionsGroup,
  connectionGroup,
  adminGroup,
  replicationGroup,
  clusterGroup,
  pubsubGroup,
]);
