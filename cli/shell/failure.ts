/** What went wrong, as the program's exit code. */
export const Exit = { failed: 1, usage: 2, input: 3, unreachable: 4, found: 5 } as const;
export type ExitCode = (typeof Exit)[keyof typeof Exit];

/** Ends a subcommand with one line on stderr. */
export class Failure extends Error {
  constructor(
    readonly exitCode: ExitCode,
    message: string,
  ) {
    super(message);
  }
}

/** The work may have taken effect, or may yet. */
export class UnknownOutcome extends Failure {}

export function fail(exitCode: ExitCode, message: string): never {
  throw new Failure(exitCode, message);
}

/** Adds to a failure how far the work had got. */
export async function reporting<Result>(
  progress: () => string,
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Error && !(error instanceof UnknownOutcome))
      error.message += ` (${progress()})`;
    throw error;
  }
}
