import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { MAX_CAPACITY, MAX_EXPANSION } from '../../filters/bloom/redis-sizing.ts';
import { refuseItemType } from '../filters/item-type.ts';
import { reserveForm } from '../parts/lifecycle.ts';
import { bloomAccess, buildDefaultBloom, defaultOptions } from './access.ts';

const MAX_ARGUMENTS = 7;
const FIRST_OPTION = 4;

export const reserve: Command = {
  name: 'bf.reserve',
  syntax: 'key error_rate:double capacity:int [EXPANSION expansion:int] [NONSCALING]',
  summary: 'Creates an empty Bloom filter for a number of items and a false-positive rate.',
  arity: -4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  withParts: reserveForm,
  forecast: (call, forecast) =>
    forecast.createIfMissing(call.args.text(1), (heap) =>
      buildDefaultBloom(call, parseOptions(call), heap),
    ),
  run(call) {
    const options = parseOptions(call);
    bloomAccess.create(call, (heap) => buildDefaultBloom(call, options, heap));
    call.reply.ok();
  },
};

/** As in RedisBloom, unknown arguments are ignored, and errors are checked in the same order. */
function parseOptions({ args, settings }: Call): RedisBloomOptions {
  refuseItemType(args, 'BF');
  if (args.count > MAX_ARGUMENTS) refuse(wrongArity('bf.reserve'));
  const errorRate = args.double(2) ?? refuse('ERR bad error rate');
  if (errorRate <= 0 || errorRate >= 1)
    refuse('ERR error rate must be in the range (0.000000, 1.000000)');
  const capacity = args.integer(3) ?? refuse('ERR bad capacity');
  if (capacity < 1 || capacity > MAX_CAPACITY)
    refuse(`ERR capacity must be in the range [1, ${MAX_CAPACITY}]`);

  const defaults = defaultOptions(settings);
  const nonScaling = defaults.nonScaling || args.indexOf('NONSCALING', FIRST_OPTION) >= 0;
  const at = args.indexOf('EXPANSION', FIRST_OPTION);
  if (at < 0) return { ...defaults, errorRate, capacity, nonScaling };

  if (at + 1 === args.count) refuse('ERR no expansion');
  const expansion = args.integer(at + 1) ?? refuse('ERR bad expansion');
  if (nonScaling && expansion !== 0) refuse('Nonscaling filters cannot expand');
  if (expansion < 0 || expansion > MAX_EXPANSION)
    refuse(`ERR expansion must be in the range [0, ${MAX_EXPANSION}]`);
  return { errorRate, capacity, expansion, nonScaling };
}
