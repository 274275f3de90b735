import { Exit, fail } from '../../shell/failure.ts';

/** A column, and the key of its filter. */
export interface Target {
  readonly key: string;
  readonly schema: Name | undefined;
  readonly table: Name;
  readonly column: Name;
}

export interface Name {
  readonly text: string;
  readonly isQuoted: boolean;
}

const MAX_TARGETS = 256;
const NAME = /"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^."`=\s]+/g;
const TARGET = new RegExp(`^(?:([^="\`]+)=)?((?:(?:${NAME.source})\\.){1,2}(?:${NAME.source}))$`);

/** They are sorted, so that two followers with a slot claim their keys in the same order, and cannot each hold half. */
export function parseTargets(operands: readonly string[]): Target[] {
  if (operands.length > MAX_TARGETS)
    fail(Exit.usage, `one follower takes at most ${MAX_TARGETS} columns`);
  const targets = operands.map(parseTarget).sort((a, b) => (a.key < b.key ? -1 : 1));
  const repeated = targets.find(({ key }, at) => key === targets[at + 1]?.key);
  if (repeated)
    fail(
      Exit.usage,
      `two columns have the key ${repeated.key}: give one another, as in KEY=TABLE.COLUMN`,
    );
  return targets;
}

function parseTarget(operand: string): Target {
  // It is not repeated, since it may hold a password.
  if (operand.includes('://')) fail(Exit.usage, "give the database's URL after --from");
  const [, key, path] =
    TARGET.exec(operand) ??
    fail(Exit.usage, `expected [KEY=][SCHEMA.]TABLE.COLUMN, not "${operand}"`);
  const [column, table, schema] = (path.match(NAME) as string[]).map(parseName).reverse();
  return { key: key ?? `${table.text}.${column.text}`, schema, table, column };
}

function parseName(written: string): Name {
  const [quote] = written;
  return '"`'.includes(quote)
    ? { text: written.slice(1, -1).replaceAll(quote + quote, quote), isQuoted: true }
    : { text: written, isQuoted: false };
}
