// A fuse is built at COMMIT, which can take many seconds. That work holds no key: the draft is sealed,
// so that later adds go to its layers, it is built in the background, and only then does COMMIT run.

import { BLOOM_FULL, refuse, replyFor } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Peers } from '../../engine/parts/peers.ts';
import { type FuseDraft, isDraft } from '../../filters/fuse/draft.ts';
import type { Steps } from '../../kernel/index.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import { recordStep } from '../filters/filling.ts';

/** How long replicas are waited for, as a multiple of this server's own build. */
const PATIENCE = 2;

/** The draft that a key's rebuild is filling, if it is filling one. */
export function draftOf(entry: Entry | undefined): FuseDraft | undefined {
  const target = entry?.rebuild?.target;
  return isDraft(target) ? target : undefined;
}

/** A NONSCALING fuse has nowhere to put an add that comes while it is built. */
export function refuseLateAdd({ origin }: Call, entry: Entry): void {
  const draft = draftOf(entry);
  if (draft?.isSealed && !draft.takesAdds && !origin.isAccepted) refuse(BLOOM_FULL);
}

export function seal(call: Call, command: string, entry: Entry, draft: FuseDraft): void {
  if (draft.isSealed) return;
  call.db.beforeChange(entry);
  draft.seal();
  recordStep(call, command, 'SEAL', entry.rebuild?.id ?? '');
}

/** Resolves once the draft is built or gone. Rejects with ReplyError. */
export async function buildInBackground({ store }: Call, draft: FuseDraft): Promise<void> {
  try {
    await store.slicer.inBackground(draft.build.steps());
  } catch (error) {
    refuse(replyFor(error));
  }
}

/** A replica that is still building at the swap holds up all later writes, so this gives replicas time too. */
export async function buildEverywhere(call: Call, peers: Peers, draft: FuseDraft): Promise<void> {
  const startMs = performance.now();
  await buildInBackground(call, draft);
  await peers.awaitBuilds(PATIENCE * (performance.now() - startMs));
}

/** Does whatever is left of a build, as a log or a transaction needs. Returns false if the rebuild has no draft. */
export function* buildNow(call: Call, command: string, entry: Entry): Steps<boolean> {
  const draft = draftOf(entry);
  if (!draft) return false;
  seal(call, command, entry, draft);
  yield* draft.build.steps();
  return true;
}
