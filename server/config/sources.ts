// Settings come from a file, then the environment, then flags. A later source wins.

import path from 'node:path';
import { quote } from '../../protocol/quoting.ts';
import { type Directive, readDirectives } from './file.ts';
import { ConfigError, invalid, toLatin1 } from './kinds.ts';
import {
  checkSettings,
  defaultSettings,
  parseSetting,
  SETTINGS,
  type SettingName,
  type Settings,
  settingNamed,
} from './settings.ts';

const ENVIRONMENT_PREFIX = 'BLOOMERY_';
/** The subcommands read this one, to find a server. */
const CLIENT_URL = 'BLOOMERY_URL';
/** Kubernetes sets such variables for a service named bloomery. They are not our settings. */
const SERVICE_LINK =
  /_SERVICE_(HOST|PORT)(_\w+)?=|_PORT_\d+_(TCP|UDP)(_\w+)?=|_PORT=(tcp|udp):\/\//;

export interface Configuration {
  readonly settings: Settings;
  readonly file: string | undefined;
}

/** Throws ConfigError. */
export function configure(args: readonly string[], environment: NodeJS.ProcessEnv): Configuration {
  const file = args.length > 0 && !args[0].startsWith('-') ? path.resolve(args[0]) : undefined;
  const settings = combine([
    file ? readDirectives(file) : [],
    fromEnvironment(environment),
    fromFlags(args.slice(file ? 1 : 0)),
  ]);
  return { settings, file };
}

export function combine(sources: readonly (readonly Directive[])[]): Settings {
  const settings: Settings = Object.assign(defaultSettings(), ...sources.map(parseSource));
  checkSettings(settings);
  return settings;
}

function fromEnvironment(environment: NodeJS.ProcessEnv): Directive[] {
  return Object.entries(environment)
    .filter(
      ([variable, value]) =>
        variable.startsWith(ENVIRONMENT_PREFIX) &&
        variable !== CLIENT_URL &&
        !SERVICE_LINK.test(`${variable}=${value}`),
    )
    .map(([variable, value = '']) => ({
      origin: variable,
      name: variable.slice(ENVIRONMENT_PREFIX.length).replaceAll('_', '-').toLowerCase(),
      tokens: [toLatin1(value)],
    }));
}

function fromFlags(args: readonly string[]): Directive[] {
  const directives: { origin: string; name: string; tokens: string[] }[] = [];
  for (const arg of args) {
    const [, name, value] = /^--([^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    if (name !== undefined) {
      directives.push({
        origin: 'command line',
        name,
        tokens: value === undefined ? [] : [toLatin1(value)],
      });
    } else {
      const current =
        directives.at(-1) ??
        invalid(`unexpected argument ${show(toLatin1(arg))}: settings are given as --name value`);
      current.tokens.push(toLatin1(arg));
    }
  }
  return directives;
}

function parseSource(directives: readonly Directive[]): Partial<Settings> {
  const parsed: Partial<Settings> = {};
  for (const { origin, name: given, tokens } of directives) {
    const name =
      settingNamed(given) ??
      invalid(`${origin}: unknown setting ${show(given)} (--help lists them)`);
    const earlierRules = parsed.save ?? [];
    Object.assign(parsed, parseTokens(origin, name, tokens));
    // As in Redis, each `save` line adds a rule, and an empty one clears them.
    if (name === 'save' && parsed.save?.length) parsed.save = [...earlierRules, ...parsed.save];
  }
  return parsed;
}

function parseTokens(
  origin: string,
  name: SettingName,
  tokens: readonly string[],
): Partial<Settings> {
  if (tokens.length === 0) invalid(`${origin}: ${name} needs a value`);
  if (tokens.length > 1 && !SETTINGS[name].kind.isList) {
    invalid(
      `${origin}: ${name} takes one value; quote one that has spaces, and put a comment on its own line`,
    );
  }
  try {
    return parseSetting(name, tokens.join(' '));
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return invalid(`${origin}: bad value ${show(tokens.join(' '))} for ${name}: ${error.message}`);
  }
}

function show(text: string): string {
  return quote(text.slice(0, 80));
}
