// Redis can be our replica, but RedisBloom lacks COPY, CLEAR, MERGE and MDEL. While a Redis replica
// is connected, these are recorded as commands that it has, such as a RESTORE of the result. That
// costs more, so at other times they are recorded unchanged, and a Redis replica that needs that
// part of the stream gets a full copy instead.

import type { Call } from '../../engine/call/call.ts';
import type { Outcome } from '../../engine/table/command.ts';
import { isRedisKind } from '../../filters/families/traits.ts';
import { arrayBytes, type Filter } from '../../filters/filter.ts';
import type { Steps } from '../../kernel/index.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import type { FilterEntry } from '../../storage/keyspace/entry.ts';
import { encodePayload } from '../../storage/rdb/payload.ts';

/** Half of what a replica may fall behind by default. */
const MAX_PENDING_BYTES = 128 * 1024 * 1024;

interface Forms {
  /** Records the command that ran. */
  own(): Outcome;
  /** Records commands with the same effect that RedisBloom has, in about `forRedisBytes`. */
  forRedis(): Steps;
  readonly forRedisBytes: number;
}

/** Records a write to `filter` in the form that suits the replicas. */
export function* recordEitherForm({ store }: Call, filter: Filter, forms: Forms): Steps {
  const { writes } = store;
  const fits = writes.pendingBytes + forms.forRedisBytes <= MAX_PENDING_BYTES;
  // A RESTORE payload cannot say that its filter is incomplete.
  if (writes.isFollowedByRedis && isRedisKind(filter) && fits && !filter.missing) {
    yield* store.writes.atomicallyInSteps(forms.forRedis());
  } else {
    yield* forms.own() ?? [];
    if (isRedisKind(filter)) writes.noteWriteThatRedisLacks();
  }
}

/** Records the call, which has replaced the contents of one entry. */
export function recordReplacement(call: Call, { index }: Database, entry: FilterEntry): Steps {
  const { key, filter, expiresAtMs } = entry;
  const { writes } = call.store;
  return recordEitherForm(call, filter, {
    own: () => call.recordRequest(),
    *forRedis() {
      writes.record(index, ['RESTORE', key, 0, yield* encodePayload(filter), 'REPLACE']);
      if (expiresAtMs !== undefined) writes.record(index, ['PEXPIREAT', key, expiresAtMs]);
    },
    forRedisBytes: arrayBytes(filter),
  });
}
