import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { RedisCuckoo, type RedisCuckooOptions } from '../../filters/cuckoo/redis-cuckoo.ts';
import {
  MAX_BUCKET_SIZE,
  MAX_CAPACITY,
  MAX_EXPANSION,
  MAX_ITERATIONS,
} from '../../filters/cuckoo/redis-state.ts';
import type { Request } from '../../protocol/request.ts';
import { refuseItemType } from '../filters/item-type.ts';
import { reserveForm } from '../parts/lifecycle.ts';
import { cuckooAccess, defaultOptions } from './access.ts';

export const reserve: Command = {
  name: 'cf.reserve',
  syntax:
    'key capacity:int [BUCKETSIZE bucketsize:int] [MAXITERATIONS maxiterations:int] [EXPANSION expansion:int]',
  summary: "Creates an empty cuckoo filter of RedisBloom's kind.",
  arity: -3,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  withParts: reserveForm,
  forecast: (call, forecast) =>
    forecast.createIfMissing(call.args.text(1), (heap) =>
      RedisCuckoo.create(parseOptions(call), heap),
    ),
  run(call) {
    const options = parseOptions(call);
    cuckooAccess.create(call, (heap) => RedisCuckoo.create(options, heap));
    call.reply.ok();
  },
};

function parseOptions({ args, settings }: Call): RedisCuckooOptions {
  refuseItemType(args, 'CF');
  if (args.count % 2 === 0) refuse(wrongArity('cf.reserve'));
  const defaults = defaultOptions(settings);
  const options = {
    capacity: args.integer(2) ?? refuse('Bad capacity'),
    maxIterations: option(args, 'MAXITERATIONS', 1, MAX_ITERATIONS) ?? defaults.maxIterations,
    bucketSize: option(args, 'BUCKETSIZE', 1, MAX_BUCKET_SIZE) ?? defaults.bucketSize,
    expansion: option(args, 'EXPANSION', 0, MAX_EXPANSION) ?? defaults.expansion,
  };
  if (options.capacity < 2 * options.bucketSize || options.capacity > MAX_CAPACITY) {
    refuse(`Capacity must be in the range [2 * BUCKETSIZE, ${MAX_CAPACITY}]`);
  }
  return options;
}

function option(args: Request, keyword: string, min: number, max: number): number | undefined {
  const at = args.indexOf(keyword, 3);
  if (at < 0) return undefined;
  const value =
    (at + 1 < args.count ? args.integer(at + 1) : undefined) ?? refuse(`Couldn't parse ${keyword}`);
  return value >= min && value <= max
    ? value
    : refuse(`${keyword}: value must be in the range [${min}, ${max}]`);
}
