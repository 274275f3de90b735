// Takes one field from the text of a JSON value.

import { parse as parseLosslessly } from 'lossless-json';
import { showNames } from '../show.ts';
import { MAX_MATCHED_LENGTH, patternFor } from './pattern.ts';

type JsonObject = Record<string, unknown>;
type Refuse = (problem: string) => never;

const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export class FieldReader {
  private readonly pattern: RegExp | undefined;

  /** Without a field, each record must be a single value. */
  constructor(
    private readonly field: string | undefined,
    private readonly skipsMissing: boolean,
    private readonly refuse: Refuse,
    /** The advice for an object, if there is no field. */
    private readonly forObjects = 'give --field NAME',
  ) {
    this.pattern = field === undefined ? undefined : patternFor(field);
  }

  /** The item in a record, or '' if it has none. */
  itemIn(text: string): string {
    const match = text.length <= MAX_MATCHED_LENGTH && this.pattern?.exec(text);
    if (!match || match[1]?.includes('\\')) return this.parsedItemIn(text);
    return match[1]?.slice(1, -1) ?? match[2] ?? '';
  }

  private parsedItemIn(text: string): string {
    const { field } = this;
    const record = this.parse(text);
    if (field === undefined) {
      if (isObject(record))
        this.refuse(`it is a JSON object, so ${this.forObjects}. It has ${fieldsOf(record)}`);
      return typeof record === 'number' ? text.trim() : this.scalar(record, 'it');
    }
    if (!isObject(record)) this.refuse('it is not a JSON object');
    const value = this.find(record, field);
    if (value === undefined && !this.skipsMissing)
      this.refuse(
        `it has no field "${field}", only ${fieldsOf(record)}. --skip-missing leaves out such records`,
      );
    return typeof value === 'number'
      ? this.digitsOf(text, field)
      : this.scalar(value, `its "${field}"`);
  }

  private parse(text: string): unknown {
    try {
      return JSON.parse(text);
    } catch (error) {
      return this.refuse(`it is not a JSON object or value: ${(error as Error).message}`);
    }
  }

  /** A key with a dot in it wins over a path. */
  private find(object: JsonObject, path: string): unknown {
    if (Object.hasOwn(object, path)) return object[path];
    for (let dot = path.lastIndexOf('.'); dot > 0; dot = path.lastIndexOf('.', dot - 1)) {
      const key = path.slice(0, dot);
      const inner = Object.hasOwn(object, key) ? object[key] : undefined;
      if (Array.isArray(inner) && inner.length > 0)
        this.refuse(`its "${key}" is a list, which --field cannot reach into`);
      const value = isObject(inner) ? this.find(inner, path.slice(dot + 1)) : undefined;
      if (value !== undefined) return value;
    }
    return undefined;
  }

  private scalar(value: unknown, subject: string): string {
    if (typeof value === 'object' && value !== null) {
      const inner = isObject(value) ? `: it has ${fieldsOf(value, `${this.field}.`)}` : '';
      this.refuse(`${subject} is a list or an object, not a single value${inner}`);
    }
    const item = String(value ?? '');
    return /\p{Cs}/u.test(item) ? this.refuse(`${subject} holds half of a surrogate pair`) : item;
  }

  /** JSON.parse has rounded the number to a double, so its digits are taken from the text. */
  private digitsOf(text: string, field: string): string {
    try {
      return String(this.find(parseLosslessly(text, null, String) as JsonObject, field));
    } catch {
      return this.refuse('it has the same field twice');
    }
  }
}

/** The fields of an object and of the objects just inside it, with advice if it only wraps a list. */
function fieldsOf(record: JsonObject, prefix = ''): string {
  const entries = Object.entries(record);
  const names = entries.flatMap(([key, value]) =>
    isObject(value) ? Object.keys(value).map((inner) => `${key}.${inner}`) : [key],
  );
  const [list] = entries.find(([, value]) => Array.isArray(value) && isObject(value[0])) ?? [];
  const advice =
    list && !prefix
      ? ` (jq -c '${jqPathOf(list)}[]' gives the objects in that list; jq before 1.7 rounds long numbers)`
      : '';
  return showNames(names.map((name) => prefix + name)) + advice;
}

/** For use between a shell's single quotes. */
function jqPathOf(key: string): string {
  if (/^[a-z_]\w*$/i.test(key)) return `.${key}`;
  return `.[${JSON.stringify(key).replaceAll("'", '\\u0027')}]`;
}
