// Takes one field from the text of a JSON value.

import { parse as parseLosslessly } from 'lossless-json';
import { showNames } from '../show.ts';

type JsonObject = Record<string, unknown>;
type Refuse = (problem: string) => never;

const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export class FieldReader {
  private readonly numberPatterns = new Map<string, RegExp>();
  /** The last key on the way to the value that `find` returned. */
  private lastKey = '';

  /** Without a field, each record must be a single value. */
  constructor(
    private readonly field: string | undefined,
    private readonly skipsMissing: boolean,
    private readonly refuse: Refuse,
  ) {}

  /** The item in a record, or '' if it has none. */
  itemIn(text: string): string {
    const { field } = this;
    const record = this.parse(text);
    if (field === undefined) {
      if (isObject(record))
        this.refuse(
          `it is a JSON object, so say which --field to take: it has ${fieldsOf(record)}. For whole lines, give --format lines`,
        );
      return typeof record === 'number' ? text.trim() : this.scalar(record, 'it');
    }
    if (!isObject(record)) this.refuse('it is not a JSON object');
    const value = this.find(record, field);
    if (value === undefined && !this.skipsMissing)
      this.refuse(
        `it has no field "${field}", only ${fieldsOf(record)}. --skip-missing leaves out such records`,
      );
    return typeof value === 'number'
      ? this.digitsOf(value, text, field)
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
    this.lastKey = path;
    if (Object.hasOwn(object, path)) return object[path];
    for (let dot = path.lastIndexOf('.'); dot > 0; dot = path.lastIndexOf('.', dot - 1)) {
      const key = path.slice(0, dot);
      const inner = Object.hasOwn(object, key) ? object[key] : undefined;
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
  private digitsOf(value: number, text: string, field: string): string {
    // A second parse takes several times as long as a search, which is enough if it has one result.
    const pattern = this.numberAfter(this.lastKey);
    let digits: string | undefined;
    let isClear = true;
    for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
      const isEqual = Number(match[1]) === value;
      isClear &&= match[2] === undefined && !(isEqual && (digits ?? match[1]) !== match[1]);
      if (isEqual) digits = match[1];
    }
    if (isClear && digits !== undefined) return digits;
    try {
      return String(this.find(parseLosslessly(text, null, String) as JsonObject, field));
    } catch {
      return this.refuse('it has the same field twice');
    }
  }

  /** Captures a number under this key; and the key, if the same object goes on to repeat it. */
  private numberAfter(key: string): RegExp {
    let pattern = this.numberPatterns.get(key);
    if (!pattern) {
      const name = `${JSON.stringify(key).replace(/[^\w"]/g, '\\$&')}\\s*:`;
      pattern = new RegExp(`${name}\\s*(-?[\\d.eE+-]+)(?=[^{}]*?(${name})|)`, 'g');
      this.numberPatterns.set(key, pattern);
    }
    return pattern;
  }
}

/** The fields of an object and of the objects just inside it, with advice if it only wraps a list. */
function fieldsOf(record: JsonObject, prefix = ''): string {
  const entries = Object.entries(record);
  const names = entries.flatMap(([key, value]) =>
    isObject(value) ? Object.keys(value).map((inner) => `${key}.${inner}`) : [key],
  );
  const [list] = entries.find(([, value]) => Array.isArray(value) && isObject(value[0])) ?? [];
  const advice = list && !prefix ? ` (jq -c '.${list}[]' gives the objects in that list)` : '';
  return showNames(names.map((name) => prefix + name)) + advice;
}
