// One line describes a command's arguments for both the reference and COMMAND DOCS:
//
//   key capacity:int [EXPANSION n:int | NONSCALING] ITEMS item... [ALLOW key]...
//
// Upper case is a keyword, brackets are optional, parentheses group, and dots repeat. A value is
// a string unless it is marked :int, :double, :pattern or :key, or is named `key`.

import { Status, type Value } from '../../protocol/reply-writer.ts';

interface Parameter {
  name: string;
  type: string;
  token?: string;
  flags: string[];
  children?: Parameter[];
}

const TYPES: Record<string, string> = {
  int: 'integer',
  double: 'double',
  pattern: 'pattern',
  key: 'key',
};

/** The line as people read it. */
export function displaySyntax(syntax: string): string {
  return syntax.replace(/:\w+/g, '');
}

export function parseSyntax(syntax: string): Parameter[] {
  return parseSequence(syntax.match(/[[\]()|]|\.\.\.|[\w:-]+/g) ?? []);
}

/** The `arguments` field of COMMAND DOCS. */
export function documentSyntax(syntax: string): Value[] {
  return parseSyntax(syntax).map(document);
}

function document({ name, type, token, flags, children }: Parameter): Value {
  return {
    name,
    type,
    display_text: children ? undefined : name,
    key_spec_index: type === 'key' ? 0 : undefined,
    token,
    flags: flags.length > 0 ? new Set(flags.map((flag) => new Status(flag))) : undefined,
    arguments: children?.map(document),
  };
}

function parseSequence(lexemes: string[]): Parameter[] {
  const sequence: Parameter[] = [];
  while (lexemes.length > 0 && !['|', ']', ')'].includes(lexemes[0])) {
    const parameter = parseParameter(lexemes);
    if (lexemes[0] === '...') {
      lexemes.shift();
      parameter.flags.push('multiple');
    }
    sequence.push(parameter);
  }
  return sequence;
}

function parseParameter(lexemes: string[]): Parameter {
  const lexeme = lexemes.shift() as string;
  if (lexeme === '[' || lexeme === '(') {
    const choices = [join('block', parseSequence(lexemes))];
    while (lexemes.shift() === '|') choices.push(join('block', parseSequence(lexemes)));
    const group = join('oneof', choices);
    if (lexeme === '[') group.flags.push('optional');
    if (lexemes[0] === '...' && group.token) group.flags.push('multiple_token');
    return group;
  }
  if (!/^[A-Z]/.test(lexeme)) {
    const [name, type = name] = lexeme.split(':');
    return {
      name,
      type: lexeme.includes(':') || name === 'key' ? TYPES[type] : 'string',
      flags: [],
    };
  }
  const takesValue = /^[a-z(]/.test(lexemes[0] ?? '');
  const value = takesValue
    ? parseParameter(lexemes)
    : { name: lexeme.toLowerCase(), type: 'pure-token', flags: [] };
  return { ...value, token: lexeme };
}

function join(type: string, children: Parameter[]): Parameter {
  if (children.length === 1) return children[0];
  return { name: children.map((child) => child.name).join('-'), type, flags: [], children };
}
