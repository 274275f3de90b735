#!/usr/bin/env node
import { VERSION } from '../server/version.ts';

const TOOLS = ['load', 'check', 'plan', 'export', 'import', 'copy', 'kmer'];
const args = process.argv.slice(2);

if (TOOLS.includes(args[0])) {
  await (await import('./tools.ts')).runTool(args);
} else if (args.includes('--help') || args[0] === '-h') {
  process.stdout.write((await import('./help.ts')).helpText());
} else if (args[0] === '--version' || args[0] === '-v') {
  process.stdout.write(`bloomery ${VERSION}\n`);
} else {
  await (await import('./serve.ts')).serve(args);
}
