// Users as `user` lines, in the configuration or in the `aclfile`.

import { isUtf8 } from 'node:buffer';
import { type Permissions, RuleError } from '../../engine/access/permissions.ts';
import { DEFAULT_USER, lineOf, type Users } from '../../engine/access/users.ts';
import { quote } from '../../protocol/quoting.ts';
import { type Directive, readDirectives, replaceLines } from './file.ts';
import { invalid } from './kinds.ts';
import { Problems } from './problems.ts';
import type { Settings } from './settings.ts';

/** An ACL file has no quoting. */
const splitAtSpaces = (line: string): string[] => line.split(/[ \t]+/).filter(Boolean);

/** The users of these `user` lines, or else of the `aclfile`. Throws ConfigError. */
export function readUsers(
  { aclfile, requirepass }: Settings,
  lines: readonly Directive[],
  users: Users,
): Map<string, Permissions> {
  if (aclfile && lines.length > 0)
    invalid(
      `${lines[0].origin}: users are defined either in user lines or in the aclfile, not in both`,
    );
  const problems = new Problems();
  const defined = defineUsers(
    aclfile ? readDirectives(aclfile, problems, splitAtSpaces) : lines,
    users,
    problems,
  );
  const given = defined.get(DEFAULT_USER);
  if (requirepass && given?.isEnabled && given.needsNoPassword)
    invalid('requirepass is set, but the default user is given nopass: remove one of them');
  return defined;
}

/** Throws ConfigError. */
export function defineUsers(
  lines: readonly Directive[],
  users: Users,
  problems = new Problems(),
): Map<string, Permissions> {
  const defined = new Map<string, Permissions>();
  for (const { origin, name: keyword, tokens } of lines) {
    // A flag or a variable gives the whole line as one value.
    const [name, ...rules] = tokens.length === 1 ? splitAtSpaces(tokens[0]) : tokens;
    problems.attempt(() => {
      if (keyword.toLowerCase() !== 'user' || name === undefined)
        invalid(`${origin}: a line starts with "user" and a name`);
      if (defined.has(name)) invalid(`${origin}: the user ${quote(name)} is defined twice`);
      try {
        defined.set(name, users.define(name, rules));
      } catch (error) {
        if (!(error instanceof RuleError)) throw error;
        invalid(`${origin}: bad rule ${quote(error.rule.slice(0, 80))}: ${error.message}`);
      }
    });
  }
  problems.throwIfAny();
  return defined;
}

export function writeUsers(aclfile: string, users: Users): void {
  const unreadable = users.all.find((user) => !isUtf8(Buffer.from(lineOf(user), 'latin1')));
  if (unreadable)
    invalid(`the user ${quote(unreadable.name)} has a name or a pattern that is not UTF-8`);
  replaceLines(aclfile, users.all.map(lineOf));
}
