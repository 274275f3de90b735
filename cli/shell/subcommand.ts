import { parseArgs } from 'node:util';
import { MAX_PARTS } from '../../filters/parts/shares.ts';
import { messageOf } from '../../storage/errors.ts';
import { Exit, fail } from './failure.ts';

export interface Option {
  /** What its value is called in the help; a flag has none. */
  readonly value?: string;
  readonly help: string;
}

export type Values = Readonly<Record<string, string | undefined>>;

export interface Subcommand {
  readonly name: string;
  /** The last may end in "...", for one or more, or be in brackets, for one or none. */
  readonly operands: readonly string[];
  readonly summary: string;
  readonly options: Readonly<Record<string, Option>>;
  /** Whether what follows "--" is a program to run, which then stands in for the last operand. */
  readonly takesCommand?: boolean;
  /** A flag that was given has the value "yes". */
  run(operands: string[], values: Values, command: string[]): Promise<void>;
}

export function usageOf({ name, operands, takesCommand }: Subcommand): string {
  const last = takesCommand ? [`(-- COMMAND... | ${operands.at(-1)})`] : operands.slice(-1);
  return ['bloomery', name, ...operands.slice(0, -1), ...last].join(' ');
}

export function helpOf(subcommand: Subcommand): string {
  const lines = Object.entries(subcommand.options).map(
    ([name, { value = '', help }]) => `  ${`--${name} ${value}`.padEnd(22)}${help}\n`,
  );
  return `Usage: ${usageOf(subcommand)} [options]\n\n${subcommand.summary}\n\n${lines.join('')}`;
}

/** Our own arguments, and those after "--", which may be another program's. */
export function splitAtDashes(args: string[]): [own: string[], rest: string[]] {
  const at = args.indexOf('--');
  return at < 0 ? [args, []] : [args.slice(0, at), args.slice(at + 1)];
}

export function runSubcommand(subcommand: Subcommand, given: string[]): Promise<void> {
  const [args, command] = subcommand.takesCommand ? splitAtDashes(given) : [given, []];
  const hint = `see "bloomery ${subcommand.name} --help"`;
  const options = Object.fromEntries(
    Object.entries(subcommand.options).map(([name, { value }]) => [
      name,
      { type: value ? 'string' : 'boolean' } as const,
    ]),
  );
  let parsed: ReturnType<typeof parseArgs>;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    fail(Exit.usage, `${messageOf(error).split(/\.\s/)[0]}; ${hint}`);
  }
  const repeats = command.length === 0 && subcommand.operands.at(-1)?.endsWith('...');
  const extra = parsed.positionals.length - subcommand.operands.length + Math.sign(command.length);
  const optional = subcommand.operands.filter((operand) => operand.startsWith('[')).length;
  if (extra < -optional || (extra > 0 && !repeats))
    fail(Exit.usage, `usage: ${usageOf(subcommand)} [options]; ${hint}`);
  const values = Object.entries(parsed.values).map(([name, value]) => [
    name,
    value === true ? 'yes' : String(value),
  ]);
  return subcommand.run(parsed.positionals, Object.fromEntries(values), command);
}

/** A count such as 250000, 1_000_000, 1e6, 2.5M or 5B. */
export function parseCount(option: string, text: string): number {
  const [, digits, unit] =
    /^(\d+(?:\.\d+)?(?:e\d+)?)([kmgb]?)$/i.exec(
      text.replace(/(?<=\d)[_,](?=\d{3}\b)/g, '').replaceAll('_', ''),
    ) ?? [];
  const count = Number(digits) * ({ k: 1e3, m: 1e6, g: 1e9, b: 1e9 }[unit?.toLowerCase()] ?? 1);
  const whole = Math.round(count);
  if (!(whole >= 1 && Number.isSafeInteger(whole) && Math.abs(count - whole) < 1e-3)) {
    fail(Exit.usage, `--${option} takes a whole number such as 250000 or 100M, not "${text}"`);
  }
  return whole;
}

export const DEFAULT_RATE = 0.01;

/** The --capacity, --error and --parts of a new filter, where they are given. */
export function parseSize({ capacity, error, parts }: Values): {
  capacity: number | undefined;
  errorRate: number | undefined;
  parts: number | undefined;
} {
  const partCount = parts === undefined ? undefined : parseCount('parts', parts);
  if (partCount !== undefined && partCount > MAX_PARTS)
    fail(Exit.usage, `--parts takes at most ${MAX_PARTS}`);
  return {
    capacity: capacity === undefined ? undefined : parseCount('capacity', capacity),
    errorRate: error === undefined ? undefined : parseRate(error),
    parts: partCount,
  };
}

/** A rate such as 0.001 or 0.1%. */
function parseRate(text: string): number {
  const rate = text.endsWith('%')
    ? Number((Number(text.slice(0, -1)) / 100).toPrecision(12))
    : Number(text);
  return rate > 0 && rate < 1
    ? rate
    : fail(Exit.usage, `--error takes a rate such as 0.001 or 0.1%, not "${text}"`);
}
