// Redis's quoting rules, which inline commands and configuration files share.

const ESCAPED: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };
const LETTERS = new Map(Object.entries(ESCAPED).map(([letter, char]) => [char, letter]));

const SPACES = /[ \t-\r]*/y;
const BARE = /[^ \t\r\n"']*/y;
const QUOTED = /("(?:[^"\\]|\\[\s\S])*"|'(?:\\'|\\(?!')|[^'\\])*')(?=[ \t-\r]|$)/y;

function matchAt(pattern: RegExp, line: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(line)?.[0];
}

/** Splits a line at spaces outside quotes. Returns undefined if a quote is unbalanced. */
export function splitTokens(line: string): string[] | undefined {
  const tokens: string[] = [];
  let at = 0;
  for (;;) {
    at += matchAt(SPACES, line, at)?.length ?? 0;
    if (at === line.length) return tokens;
    let token = matchAt(BARE, line, at) ?? '';
    at += token.length;
    if (line[at] === '"' || line[at] === "'") {
      const quoted = matchAt(QUOTED, line, at);
      if (quoted === undefined) return undefined;
      token += unquote(quoted);
      at += quoted.length;
    }
    tokens.push(token);
  }
}

function unquote(quoted: string): string {
  const body = quoted.slice(1, -1);
  if (quoted.startsWith("'")) return body.replaceAll("\\'", "'");
  return body.replace(
    /\\(?:x([0-9a-fA-F]{2})|([\s\S]))/g,
    (_, hex: string | undefined, char: string) =>
      hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPED[char] ?? char),
  );
}

/** Puts a latin1 string in double quotes, as printable ASCII that cannot break a line. */
export function quote(text: string): string {
  const body = text.replace(/["\\]|[^ -~]/g, (char) => {
    if (char === '"' || char === '\\') return `\\${char}`;
    return `\\${LETTERS.get(char) ?? `x${char.charCodeAt(0).toString(16).padStart(2, '0')}`}`;
  });
  return `"${body}"`;
}
