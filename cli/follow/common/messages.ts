import { messageOf } from '../../../storage/errors.ts';
import { printable } from '../../../text/printable.ts';
import { Exit, Failure } from '../../shell/failure.ts';
import { note } from '../../shell/output.ts';
import type { Finding } from './database.ts';

const SLOW_SNAPSHOT_MS = 5000;

/** Following cannot start, or go on, until somebody mends these. */
export class Unfit extends Failure {
  constructor(readonly problems: readonly Finding[]) {
    super(Exit.failed, problems.map(({ text }) => text).join('; '));
  }
}

export function requireFit(findings: readonly Finding[]): void {
  const problems = findings.filter(({ isWarning }) => !isWarning);
  if (problems.length > 0) throw new Unfit(problems);
}

/** Shows each finding once, with its SQL on a line that can be pasted. */
export function showFindings(findings: readonly Finding[], prefix = ''): void {
  for (const { text, sql, isWarning } of new Map(
    findings.map((each) => [each.text, each]),
  ).values()) {
    note(`${prefix}${isWarning ? 'warning: ' : ''}${text}`);
    if (sql) process.stderr.write(`    ${printable(sql)}\n`);
  }
}

/** Reports the troubles of work that is retried, but not the same one twice in a row. */
export class Troubles {
  private last: string | undefined;

  constructor(private readonly prefix = '') {}

  report(error: unknown): void {
    const text = messageOf(error);
    if (text !== this.last)
      showFindings(error instanceof Unfit ? error.problems : [{ text }], this.prefix);
    this.last = text;
  }

  clear(): void {
    this.last = undefined;
  }
}

/** Says why a snapshot takes long, if it does. */
export function awaitingWriters<Result>(snapshot: Promise<Result>): Promise<Result> {
  const timer = setTimeout(
    note,
    SLOW_SNAPSHOT_MS,
    "waiting for the database's open transactions to end",
  );
  return snapshot.finally(() => clearTimeout(timer));
}
