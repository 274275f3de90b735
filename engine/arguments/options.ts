import { parseInt64 } from '../../protocol/numbers.ts';
import type { Request } from '../../protocol/request.ts';
import { integerIn, refuse } from './errors.ts';

/** The options of one of our own commands. Unlike RedisBloom's, none is ignored or guessed at. */
export class Options<Name extends string> {
  private readonly positions = new Map<Name, number>();

  /** `known` tells, for each option, whether a value follows it. */
  constructor(
    private readonly args: Request,
    first: number,
    known: Readonly<Record<Name, 'value' | 'flag'>>,
    end = args.count,
  ) {
    for (let at = first; at < end; at++) {
      const name = args.keyword(at) as Name;
      if (!Object.hasOwn(known, name)) refuse(`ERR unknown option '${args.excerpt(at)}'`);
      if (this.has(name)) refuse(`ERR ${name} is given twice`);
      if (known[name] === 'value' && ++at === end) refuse(`ERR ${name} needs a value`);
      this.positions.set(name, at);
    }
  }

  has(name: Name): boolean {
    return this.positions.has(name);
  }

  /** Which one of these was given, if any. */
  oneOf<Choice extends Name>(...names: Choice[]): Choice | undefined {
    const given = names.filter((name) => this.has(name));
    if (given.length > 1) refuse(`ERR ${given[0]} and ${given[1]} cannot be used together`);
    return given[0];
  }

  text(name: Name): string | undefined {
    return this.read(name, (at) => this.args.excerpt(at));
  }

  /** Unlike `text`, this does not cut a long value short. */
  wholeText(name: Name): string | undefined {
    return this.read(name, (at) => this.args.text(at));
  }

  integer(name: Name, min: number, max: number): number | undefined {
    return this.read(name, (at) =>
      integerIn(this.args, at, min, max, `ERR ${name} must be an integer from ${min} to ${max}`),
    );
  }

  /** Any 64 bits, given signed or unsigned. */
  bits64(name: Name): bigint | undefined {
    return this.read(name, (at) => {
      const text = this.args.excerpt(at);
      const value = /^[1-9]\d{18,19}$/.test(text) ? BigInt(text) : parseInt64(text);
      return value !== undefined && value < 2n ** 64n
        ? BigInt.asUintN(64, value)
        : refuse(`ERR ${name} must be a 64-bit integer`);
    });
  }

  rate(name: Name, min: number): number | undefined {
    return this.read(name, (at) => parseRate(this.args, at, name, min));
  }

  private read<Value>(name: Name, parse: (at: number) => Value): Value | undefined {
    const at = this.positions.get(name);
    return at === undefined ? undefined : parse(at);
  }
}

export function parseRate(args: Request, index: number, name: string, min: number): number {
  const rate = args.double(index) ?? 0;
  return rate >= min && rate < 1
    ? rate
    : refuse(`ERR ${name} must be a number from ${min} up to, but not including, 1`);
}
