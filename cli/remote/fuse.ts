// A fuse cannot be created and then filled, so `load` makes one with a rebuild of a temporary key.

import { type Predecessor, successorOf } from '../../filters/families/successor.ts';
import { BLOOM } from '../../filters/families/traits.ts';
import { isFuse } from '../../filters/fuse/layers.ts';
import { BYTES } from '../../filters/items/types.ts';
import { fuse } from '../../filters/layouts/fuse.ts';
import { isHead } from '../../filters/parts/head.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { DEFAULT_RATE } from '../shell/subcommand.ts';
import type { Argument } from './client.ts';
import type { Wanted } from './create.ts';
import { type RemoteFilter, readOutline } from './scandump.ts';

/** The options of BEGIN for a new filter, which may replace `old`; undefined unless it is to be a fuse. */
export async function fuseOptions(
  wanted: Omit<Wanted, 'items'>,
  old: RemoteFilter | undefined,
): Promise<Argument[] | undefined> {
  const layout = wanted.layout?.toLowerCase();
  if (layout === undefined ? old?.family !== BLOOM : layout !== fuse.name) return undefined;
  const outline = old && (await readOutline(old)).filter;
  const head = outline && isHead(outline) ? outline : undefined;
  const model = head?.template ?? (outline as Predecessor | undefined);
  if (layout === undefined && !(model && isFuse(model))) return undefined;

  const { errorRate, parts = head?.parts } = wanted;
  const itemType = wanted.itemType ?? model?.itemType ?? BYTES;
  const overrides = { family: 'bloom', layout: fuse, errorRate } as const;
  const draft = model && successorOf(model, overrides, WITHOUT_BYTES);
  const spec = draft && isFuse(draft) ? draft.spec : undefined;
  return [
    ...['LAYOUT', fuse.name, 'ERROR', spec?.errorRate ?? errorRate ?? DEFAULT_RATE],
    ...(spec ? ['SEED', String(spec.seed), 'EXPANSION', spec.expansion] : []),
    ...(parts ? ['PARTS', parts] : []),
    ...(itemType === BYTES ? [] : ['AS', itemType.name]),
    ...(spec?.isFollowed ? ['FOLLOWED'] : []),
  ];
}
