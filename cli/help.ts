import { SETTING_NAMES, SETTINGS, type Setting } from '../server/config/settings.ts';
import { usageOf } from './subcommand.ts';
import { SUBCOMMANDS } from './tools.ts';

const USAGE = `Usage: bloomery [FILE] [--name value ...]

Starts a Redis-compatible Bloom and cuckoo filter server. Settings come from FILE, which is written
like redis.conf; then from BLOOMERY_* variables, such as BLOOMERY_BF_ERROR_RATE; then from flags.

Subcommands, each with a --help of its own:
${SUBCOMMANDS.map((subcommand) => `  ${usageOf(subcommand)}\n      ${subcommand.summary}\n`).join('')}
Settings, with their defaults:
`;

export function helpText(): string {
  const lines = SETTING_NAMES.map((name) => {
    const { initial, initialDescription, summary }: Setting = SETTINGS[name];
    return `  --${name} ${initialDescription ? `(${initialDescription})` : initial || '""'}\n      ${summary}\n`;
  });
  return USAGE + lines.join('');
}
