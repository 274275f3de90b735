import { FormatError, OptionError } from '../filters/errors.ts';
import { OutOfMemoryError } from '../kernel/index.ts';
import { codeOf, messageOf } from '../storage/errors.ts';
import { Exit, Failure, fail } from './shell/failure.ts';
import { note, print } from './shell/output.ts';
import { helpOf, runSubcommand, splitAtDashes } from './shell/subcommand.ts';
import { findSubcommand, loadSubcommands } from './subcommands.ts';

/** Runs a subcommand, and ends the process with its exit code. */
export async function runTool(args: string[]): Promise<void> {
  // The reader has all it wants, as in `bloomery check ... | head`.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') note(`cannot write the results: ${error.message}`);
    process.exit(codeOf(error) === 'EPIPE' ? process.exitCode : Exit.failed);
  });
  try {
    await dispatch(args);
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

async function dispatch(args: string[]): Promise<void> {
  const subcommand = await findSubcommand(args);
  const meant = subcommand ? [subcommand] : await loadSubcommands(args[0]);
  const [own] = splitAtDashes(args);
  if (own.includes('--help') || own.includes('-h')) return print(meant.map(helpOf).join('\n'));
  if (subcommand) return runSubcommand(subcommand, args.slice(subcommand.name.split(' ').length));
  const names = meant.map(({ name }) => `"${name}"`).join(' or ');
  fail(Exit.usage, `expected ${names}; see "bloomery ${args[0]} --help"`);
}
