import type { Setting } from '../server/config/setting.ts';
import { SETTING_NAMES, SETTINGS } from '../server/config/settings.ts';
import { usageOf } from './shell/subcommand.ts';
import { loadSubcommands } from './subcommands.ts';

const USAGE = `Usage: bloomery [FILE] [--name value ...]

Starts a Redis-compatible Bloom and cuckoo filter server. Settings come from FILE, which is written
like redis.conf; then from BLOOMERY_* variables, such as BLOOMERY_BF_ERROR_RATE; then from flags.
`;

export async function helpText(): Promise<string> {
  const lines = SETTING_NAMES.map((name) => {
    const { initial, initialDescription, summary }: Setting = SETTINGS[name];
    return `  --${name} ${initialDescription ? `(${initialDescription})` : initial || '""'}\n      ${summary}\n`;
  });
  return `${USAGE}\n${await subcommandList()}\nSettings, with their defaults:\n${lines.join('')}`;
}

export async function unknownWordText(word: string): Promise<string> {
  const problem = `bloomery: "${word}" is no subcommand, and no file has that name`;
  return `${problem}\n\n${await subcommandList()}\nWith none, it serves: see "bloomery help".\n`;
}

async function subcommandList(): Promise<string> {
  const lines = (await loadSubcommands()).map(
    (subcommand) => `  ${usageOf(subcommand)}\n      ${subcommand.summary}\n`,
  );
  return `Subcommands, each with a --help of its own:\n${lines.join('')}`;
}
