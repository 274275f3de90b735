#!/usr/bin/env node
import { ConfigError } from '../server/config/kinds.ts';
import { printable } from '../server/logger.ts';
import { VERSION } from '../server/version.ts';
import { codeOf, StorageError } from '../storage/errors.ts';
import { helpText } from './help.ts';
import { serve } from './serve.ts';

async function main(args: string[]): Promise<void> {
  if (args.includes('--help') || args[0] === '-h') process.stdout.write(helpText());
  else if (args[0] === '--version' || args[0] === '-v')
    process.stdout.write(`bloomery ${VERSION}\n`);
  else await serve(args);
}

try {
  await main(process.argv.slice(2));
} catch (error) {
  const isExpected = error instanceof ConfigError || error instanceof StorageError || codeOf(error);
  if (!isExpected) throw error;
  process.stderr.write(`bloomery: ${printable((error as Error).message)}\n`);
  process.exitCode = 1;
}
