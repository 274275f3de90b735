// The kinds of value that a setting can have. Text is latin1, one character a byte, so that a
// password is the same bytes whether it comes from a file, a flag or CONFIG SET.

import path from 'node:path';
import type { Address } from '../../client/address.ts';
import { parseDouble, parseInteger } from '../../protocol/numbers.ts';
import type { SaveRule } from '../../storage/persistence/persistence.ts';

/** A setting cannot be used. The message has one line for each cause. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

export interface Kind<Value> {
  /** Whether the value is written as several space-separated tokens. */
  readonly isList?: boolean;
  /** Throws ConfigError. */
  parse(text: string): Value;
  format(value: Value): string;
}

export function invalid(reason: string): never {
  throw new ConfigError(reason);
}

export const toLatin1 = (unicode: string): string => Buffer.from(unicode).toString('latin1');
export const fromLatin1 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

const tokensOf = (text: string): string[] => text.split(/\s+/).filter(Boolean);

export const secret: Kind<string> = { parse: String, format: String };

/** Empty for none. */
export const filePath: Kind<string> = { parse: fromLatin1, format: toLatin1 };

export const directory: Kind<string> = {
  parse: (text) =>
    text ? path.resolve(fromLatin1(text)) : invalid('argument must be a directory'),
  format: toLatin1,
};

export const fileName: Kind<string> = {
  parse(text) {
    if (/^\.{0,2}$|[/\\]/.test(text)) invalid('argument must be a file name, not a path');
    if (/^(temp-[0-9a-f]{12}\.rdb|appendonly-\d+\.aof|bloomery-\w+\.lock)$/.test(text))
      invalid('that name is reserved');
    return fromLatin1(text);
  },
  format: toLatin1,
};

export const yesNo: Kind<boolean> = {
  parse: (text) =>
    /^(yes|no)$/i.test(text)
      ? text.toLowerCase() === 'yes'
      : invalid("argument must be 'yes' or 'no'"),
  format: (value) => (value ? 'yes' : 'no'),
};

export function oneOf<const Choice extends string>(...choices: Choice[]): Kind<Choice> {
  return {
    parse: (text) =>
      choices.find((choice) => choice === text.toLowerCase()) ??
      invalid(`argument(s) must be one of the following: ${choices.join(', ')}`),
    format: String,
  };
}

export function integer(min: number, max = 2 ** 31 - 1): Kind<number> {
  return {
    parse(text) {
      const value = parseInteger(text) ?? invalid("argument couldn't be parsed into an integer");
      return value >= min && value <= max
        ? value
        : invalid(`argument must be between ${min} and ${max} inclusive`);
    },
    format: String,
  };
}

export const port = integer(0, 65535);

export const permissions: Kind<number> = {
  parse: (text) =>
    /^0?[0-7]{1,3}$/.test(text)
      ? Number.parseInt(text, 8)
      : invalid('argument must be an octal mode'),
  format: (value) => value.toString(8),
};

/** Bytes, with Redis's units: 1k is 1000 and 1kb is 1024. */
export const memory: Kind<number> = {
  parse(text) {
    const [, digits, prefix, binary] = /^(\d+)([kmg]?)(b?)$/.exec(text.toLowerCase()) ?? [];
    const value =
      Number(digits) * (binary ? 1024 : 1000) ** (prefix ? 'kmg'.indexOf(prefix) + 1 : 0);
    return Number.isSafeInteger(value) ? value : invalid('argument must be a memory value');
  },
  format: String,
};

/** Above `cap`, a rate is taken as `cap`. */
export function rate(cap: number): Kind<number> {
  return {
    parse(text) {
      const value = parseDouble(text) ?? 0;
      return value > 0 && value < 1
        ? Math.min(value, cap)
        : invalid('argument must be a number above 0 and below 1');
    },
    format: String,
  };
}

export const addresses: Kind<readonly string[]> = {
  isList: true,
  parse(text) {
    const tokens = tokensOf(text);
    return tokens.length >= 1 && tokens.length <= 16
      ? tokens
      : invalid('argument must be 1 to 16 addresses');
  },
  format: (value) => value.join(' '),
};

export const saveRules: Kind<readonly SaveRule[]> = {
  isList: true,
  parse(text) {
    const numbers = tokensOf(text).map((token) => parseInteger(token) ?? -1);
    if (numbers.length % 2 !== 0 || numbers.length > 128 || numbers.some((number) => number < 0)) {
      invalid('argument must be pairs of seconds and changes, or ""');
    }
    return Array.from({ length: numbers.length / 2 }, (_, rule) => ({
      seconds: numbers[2 * rule],
      changes: numbers[2 * rule + 1],
    }));
  },
  format: (rules) => rules.map(({ seconds, changes }) => `${seconds} ${changes}`).join(' '),
};

export const hostName: Kind<string> = {
  parse: (text) =>
    /^[\w.:%-]{0,255}$/.test(text) ? text : invalid('argument must be a host name or an address'),
  format: String,
};

export const hostNames: Kind<readonly string[]> = {
  isList: true,
  parse: (text) => tokensOf(text.toLowerCase()).map(hostName.parse),
  format: (names) => names.join(' '),
};

/** It is part of a key in etcd. */
export const clusterName: Kind<string> = {
  parse: (text) =>
    /^[\w.-]{0,64}$/.test(text)
      ? text
      : invalid('argument must be up to 64 letters, digits, dots, dashes and underscores'),
  format: String,
};

export const httpUrls: Kind<readonly string[]> = {
  isList: true,
  parse: (text) =>
    tokensOf(text.replaceAll(',', ' ')).map((url) =>
      /^https?:\/\/[\w.:[\]-]+\/?$/.test(url) && URL.canParse(url)
        ? url
        : invalid('argument must be URLs such as http://host:2379, with commas between them'),
    ),
  format: (urls) => urls.join(','),
};

/** A host and a port. An empty value or "no one" means no primary. */
export const primaryAddress: Kind<Address | undefined> = {
  isList: true,
  parse(text) {
    const tokens = tokensOf(text);
    if (tokens.length === 0 || text.toLowerCase() === 'no one') return undefined;
    if (tokens.length !== 2) invalid('argument must be a host and a port');
    return { host: hostName.parse(tokens[0]), port: integer(1, 65535).parse(tokens[1]) };
  },
  format: (address) => (address ? `${address.host} ${address.port}` : ''),
};

export function memoryIn(min: number, max: number): Kind<number> {
  return { parse: (text) => integer(min, max).parse(String(memory.parse(text))), format: String };
}

export const replicaOutputLimit: Kind<{
  hardBytes: number;
  softBytes: number;
  softSeconds: number;
}> = {
  isList: true,
  parse(text) {
    const [kind, hard, soft, seconds, ...rest] = tokensOf(text);
    if (!/^(replica|slave)$/i.test(kind) || !seconds || rest.length > 0) {
      invalid('argument must be "replica", a hard limit, a soft limit and its seconds');
    }
    return {
      hardBytes: memory.parse(hard),
      softBytes: memory.parse(soft),
      softSeconds: integer(0).parse(seconds),
    };
  },
  format: ({ hardBytes, softBytes, softSeconds }) =>
    `replica ${hardBytes} ${softBytes} ${softSeconds}`,
};
