import { printable } from '../../text/printable.ts';

/** Markup that is safe as it is. Anything else that goes into `html` is escaped. */
export class Html {
  constructor(readonly text: string) {}
}

type Part = Html | string | number | false | undefined | readonly Part[];

export function html(strings: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(
    strings.reduce((text, string, index) => text + render(parts[index - 1]) + string),
  );
}

/** For a field's value, which must be sent back as it came, with no escapes of ours. */
export function verbatim(text: string): Html {
  return new Html(text.replace(/[^\w ]/gu, (char) => `&#${char.codePointAt(0)};`));
}

function render(part: Part): string {
  if (part instanceof Html) return part.text;
  if (Array.isArray(part)) return part.map(render).join('');
  if (part === false || part === undefined) return '';
  return printable(String(part)).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}
