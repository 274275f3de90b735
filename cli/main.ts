#!/usr/bin/env node
import fs from 'node:fs';
import { VERSION } from '../server/version.ts';
import { Exit } from './shell/failure.ts';
import { FIRST_WORDS } from './subcommands.ts';

const args = process.argv.slice(2);

try {
  await run();
} catch (error) {
  // The kernel takes its memory as it is imported, before any subcommand can catch this. Nor can
  // the class be imported here without it.
  if (!(error instanceof Error && error.name === 'OutOfMemoryError')) throw error;
  process.stderr.write(`bloomery: ${error.message}\n`);
  process.exitCode = 1;
}

async function run(): Promise<void> {
  const [first = '', second] = args;
  // Any other first argument is a configuration file, which may be named like anything.
  const isWord =
    /^\w[\w-]*$/.test(first) && !fs.statSync(first, { throwIfNoEntry: false })?.isFile();
  const asksHelp = isWord && first === 'help';
  if (FIRST_WORDS.includes(asksHelp ? second : first)) {
    await (await import('./tools.ts')).runTool(asksHelp ? [...args.slice(1, 3), '--help'] : args);
  } else if (asksHelp || args.includes('--help') || first === '-h') {
    process.stdout.write(await (await import('./help.ts')).helpText());
  } else if (first === '--version' || first === '-v') {
    process.stdout.write(`bloomery ${VERSION}\n`);
  } else if (isWord && !fs.existsSync(first)) {
    process.stderr.write(await (await import('./help.ts')).unknownWordText(first));
    process.exitCode = Exit.usage;
  } else {
    await (await import('./serve.ts')).serve(args);
  }
}
