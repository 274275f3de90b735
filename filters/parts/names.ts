// A part is stored under a key of its own, whose hash tag puts it in the slot that was chosen for it.

/** The zero keeps these apart from users' keys. */
const PREFIX = '\0part';
const PART_KEY = /^\0part\{\w{1,8}\}([0-9a-f]{16}):(\d{1,4}):/;

/** The parts of one filter. */
export interface PartSet {
  /** Random. A filter that takes the place of another shares no part with it. */
  readonly generation: string;
  /** The hash tag of each part. */
  readonly tags: readonly string[];
}

export interface PartName {
  /** That of the whole filter. */
  readonly key: string;
  readonly generation: string;
  readonly index: number;
}

export function partKeysOf(key: string, { generation, tags }: PartSet): string[] {
  return tags.map((tag, index) => `${PREFIX}{${tag}}${generation}:${index}:${key}`);
}

/** Undefined for an ordinary key. */
export function parsePartKey(partKey: string): PartName | undefined {
  const match = partKey.startsWith(PREFIX) ? PART_KEY.exec(partKey) : null;
  if (!match) return undefined;
  return { key: partKey.slice(match[0].length), generation: match[1], index: Number(match[2]) };
}

/** The start of a part's key, which has its slot and stays the same through a RENAME. */
export function partIdOf(partKey: string): string {
  return PART_KEY.exec(partKey)?.[0] ?? '';
}

export function isPartKey(key: string): boolean {
  return parsePartKey(key) !== undefined;
}
