// The subcommands. They are loaded only when one is asked for, so that the server starts quickly.

import { FormatError, OptionError } from '../filters/errors.ts';
import { OutOfMemoryError } from '../kernel/index.ts';
import { codeOf, messageOf } from '../storage/errors.ts';
import { check } from './commands/check.ts';
import { copy } from './commands/copy.ts';
import { exportCommand } from './commands/export.ts';
import { importCommand } from './commands/import.ts';
import { kmerLoad, kmerQuery } from './commands/kmer.ts';
import { load } from './commands/load.ts';
import { plan } from './commands/plan.ts';
import { Exit, Failure, fail } from './failure.ts';
import { note, print } from './output.ts';
import { helpOf, runSubcommand, type Subcommand } from './subcommand.ts';

export const SUBCOMMANDS: readonly Subcommand[] = [
  load,
  check,
  plan,
  exportCommand,
  importCommand,
  copy,
  kmerLoad,
  kmerQuery,
];

/** Runs a subcommand, and ends the process with its exit code. */
export async function runTool(args: string[]): Promise<void> {
  // The reader has all it wants, as in `bloomery check ... | head`.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') note(`cannot write the results: ${error.message}`);
    process.exit(codeOf(error) === 'EPIPE' ? 0 : Exit.failed);
  });
  try {
    const subcommand = SUBCOMMANDS.find(({ name }) =>
      name.split(' ').every((part, index) => args[index] === part),
    );
    if (!subcommand) fail(Exit.usage, 'expected "kmer load" or "kmer query"');
    const rest = args.slice(subcommand.name.split(' ').length);
    await (rest.includes('--help') || rest.includes('-h')
      ? print(helpOf(subcommand))
      : runSubcommand(subcommand, rest));
  } catch (error) {
    if (
      ![Failure, FormatError, OptionError, OutOfMemoryError].some(
        (kind) => error instanceof kind,
      ) &&
      !codeOf(error)
    )
      throw error;
    note(messageOf(error));
    process.exitCode = error instanceof Failure ? error.exitCode : Exit.failed;
  }
  // Connections and standard input may still be open.
  process.stdout.write('', () => process.exit());
}
