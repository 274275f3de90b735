// Settings come from a file, then the environment, then flags. A later source wins.

import path from 'node:path';
import { COMMANDS } from '../../commands/table.ts';
import { Users } from '../../engine/access/users.ts';
import { quote } from '../../protocol/quoting.ts';
import { type Directive, includedFiles, readDirectives } from './file.ts';
import { ConfigError, invalid, toLatin1 } from './kinds.ts';
import { Problems } from './problems.ts';
import { isFilterModule, isIgnorable, moduleSettings, outputLimits } from './redis-settings.ts';
import {
  checkSettings,
  defaultSettings,
  parseSetting,
  SETTINGS,
  type SettingName,
  type Settings,
  settingNamed,
} from './settings.ts';
import { readUsers } from './user-file.ts';
import { warningsOf } from './warnings.ts';

const ENVIRONMENT_PREFIX = 'BLOOMERY_';
/** The subcommands read this one, to find a server. */
const CLIENT_URL = 'BLOOMERY_URL';
/** Kubernetes sets such variables for a service named bloomery. They are not our settings. */
const SERVICE_LINK =
  /_SERVICE_(HOST|PORT)(_\w+)?=|_PORT_\d+_(TCP|UDP)(_\w+)?=|_PORT=(tcp|udp):\/\//;

/** Also what stops a file that includes itself. */
const MAX_INCLUDED_FILES = 256;

export interface Configuration {
  readonly settings: Settings;
  readonly users: Users;
  /** The names of Redis's settings that were given, and have no bearing here. */
  readonly ignored: readonly string[];
  readonly warnings: readonly string[];
  readonly file: string | undefined;
}

/** `isBrought` is set on those that an `include` or a `loadmodule` line stands for. */
type Expanded = Directive & { readonly isBrought?: boolean };

/** Throws ConfigError. */
export function configure(args: readonly string[], environment: NodeJS.ProcessEnv): Configuration {
  const file = args.length > 0 && !args[0].startsWith('-') ? path.resolve(args[0]) : undefined;
  return combine([fromEnvironment(environment), fromFlags(args.slice(file ? 1 : 0))], file);
}

/** Throws ConfigError. */
export function combine(sources: readonly (readonly Directive[])[], file?: string): Configuration {
  const problems = new Problems();
  const expanded = [
    file ? expandFile(file, problems) : [],
    ...sources.map((directives) => expand(directives, '.', problems)),
  ];
  const others: Others = { userLines: [], ignored: new Set() };
  const settings: Settings = Object.assign(
    defaultSettings(),
    ...expanded.map((directives) => parseSource(directives, others, problems)),
  );
  problems.attempt(() => {
    checkSettings(settings);
    if (settings.replicaof && settings['cluster-shard'])
      invalid('in a cluster etcd chooses the primary: remove replicaof');
  });
  const { requirepass } = settings;
  const users = new Users(COMMANDS, settings);
  problems.attempt(() => users.replaceAll(readUsers(settings, others.userLines, users)));
  problems.throwIfAny();
  const configuration = { settings, users, ignored: [...others.ignored], file };
  return { ...configuration, warnings: warningsOf(configuration, requirepass) };
}

export function expandFile(file: string, problems: Problems, opened: string[] = []): Expanded[] {
  return expand(readDirectives(file, problems), path.dirname(file), problems, opened);
}

function expand(
  directives: readonly Directive[],
  folder: string,
  problems: Problems,
  opened: string[] = [],
): Expanded[] {
  const bring = (directive: Directive): Directive[] => {
    if (directive.name.toLowerCase() === 'loadmodule')
      return [directive, ...moduleSettings(directive)];
    return includedFiles(directive, folder).flatMap((file) => {
      if (opened.push(file) > MAX_INCLUDED_FILES)
        invalid(
          `${directive.origin}: at most ${MAX_INCLUDED_FILES} files can be included: does one include itself?`,
        );
      return expandFile(file, problems, opened);
    });
  };
  return directives.flatMap((directive) =>
    /^(include|loadmodule)$/i.test(directive.name)
      ? (problems.attempt(() => bring(directive)) ?? []).map((each) => ({
          ...each,
          isBrought: true,
        }))
      : directive,
  );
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

/** The lines that are not settings of ours. */
interface Others {
  readonly userLines: Directive[];
  readonly ignored: Set<string>;
}

function parseSource(
  directives: readonly Directive[],
  others: Others,
  problems: Problems,
): Partial<Settings> {
  const parsed: Partial<Settings> = {};
  const take = (directive: Directive): void => {
    const { origin, name: given, tokens } = directive;
    const name = settingNamed(given);
    if (name === 'client-output-buffer-limit') {
      const { own, ignored } = outputLimits(directive);
      for (const each of ignored) others.ignored.add(each);
      for (const limit of own) Object.assign(parsed, parseTokens(origin, name, limit.tokens));
    } else if (name) {
      const earlierRules = parsed.save ?? [];
      Object.assign(parsed, parseTokens(origin, name, tokens));
      // As in Redis, each `save` line adds a rule, and an empty one clears them.
      if (name === 'save' && parsed.save?.length) parsed.save = [...earlierRules, ...parsed.save];
    } else if (given.toLowerCase() === 'user') {
      others.userLines.push(directive);
    } else if (given.toLowerCase() === 'loadmodule') {
      const more = tokens.length > 1 && isFilterModule(tokens[0]) ? ' (its arguments apply)' : '';
      others.ignored.add(`loadmodule ${path.basename(tokens[0])}${more}`);
    } else if (isIgnorable(directive)) {
      others.ignored.add(given.toLowerCase());
    } else {
      invalid(`${origin}: unknown setting ${show(given)} (--help lists them)`);
    }
  };
  for (const directive of directives) problems.attempt(() => take(directive));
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
