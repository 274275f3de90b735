#!/usr/bin/env node
import { VERSION } from '../server/version.ts';

const TOOLS = ['load', 'check', 'plan', 'export', 'import', 'copy', 'kmer'];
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
  if (TOOLS.includes(args[0])) {
    await (await import('./tools.ts')).runTool(args);
  } else if (args.includes('--help') || args[0] === '-h') {
    process.stdout.write((await import('./help.ts')).helpText());
  } else if (args[0] === '--version' || args[0] === '-v') {
    process.stdout.write(`bloomery ${VERSION}\n`);
  } else {
    await (await import('./serve.ts')).serve(args);
  }
}
