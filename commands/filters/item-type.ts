import { refuse } from '../../engine/arguments/errors.ts';
import type { Options } from '../../engine/arguments/options.ts';
import type { ItemType } from '../../filters/filter.ts';
import { BYTES, ITEM_TYPES, itemTypeNamed } from '../../filters/items/types.ts';
import type { Request } from '../../protocol/request.ts';

export function parseItemType(options: Pick<Options<'AS'>, 'text'>): ItemType | undefined {
  const name = options.text('AS');
  return name === undefined ? undefined : itemTypeNamed(name);
}

/** RedisBloom's RESERVE ignores options that it does not know. To ignore this one would hide rows. */
export function refuseItemType(args: Request, prefix: string): void {
  const at = args.indexOf('AS', 3);
  const name = at >= 0 && at + 1 < args.count ? args.keyword(at + 1).toLowerCase() : '';
  if (ITEM_TYPES.some((type) => type.name === name && type !== BYTES))
    refuse(`ERR AS needs a filter of Bloomery's own kind: use ${prefix}.CREATE`);
}
