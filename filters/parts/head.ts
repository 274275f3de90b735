// What the key of a filter with PARTS holds: where its parts are, and any change that is under way.

import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { isBloom } from '../bloom/chain.ts';
import type { NativeBloom } from '../bloom/native-bloom.ts';
import { checkFormat, checkOption, FormatError } from '../errors.ts';
import type { Predecessor } from '../families/successor.ts';
import { BLOOM, CUCKOO, type FamilyTraits } from '../families/traits.ts';
import type { Filter, ItemType } from '../filter.ts';
import { isDraft } from '../fuse/draft.ts';
import { encodeHeader, hasPreamble, PREAMBLE_BYTES } from '../headers/native-header.ts';
import { BYTES } from '../items/types.ts';
import type { PartSet } from './names.ts';
import { MAX_PARTS } from './shares.ts';

export const PARTED_TYPE = 'BMYparts-';
/** What TYPE returns for one with AS. Clients that know only the other would split items by their bytes. */
const TYPED_PARTS = 'BMYpartAS';
/** Each part's key repeats it. */
export const MAX_PARTED_KEY_BYTES = 1024;
const MAX_HEADER_BYTES = 64 * 1024;
const FAMILY_NAMED = { bloom: BLOOM, cuckoo: CUCKOO };

export interface PartedSize {
  /** Of the whole, as it was asked for. */
  readonly capacity: number;
  /** The header of an empty part, in base64. */
  readonly template: string;
}

export interface PartedRebuild extends PartedSize {
  readonly id: string;
  /** The key had no filter before: `Rebuild.isFirst`, under the name that headers store. */
  readonly isUnfinished: boolean;
  /** Some parts may have yet to be swapped. */
  readonly isCommitted: boolean;
}

/** The optional fields but `rebuild` are work that must be finished before the key is used again. */
export interface HeadState extends PartSet, PartedSize {
  readonly family: keyof typeof FAMILY_NAMED;
  /** Some parts may have yet to be created. */
  readonly isBlank?: boolean;
  /** The key is deleted, and some parts may be left. */
  readonly isDropped?: boolean;
  /** Some parts may still be named after this key. */
  readonly formerKey?: string;
  /** The parts of the filter that this one has replaced, of which some may be left. */
  readonly retired?: PartSet;
  readonly rebuild?: PartedRebuild;
}

/** It never changes: each new state is a new head. */
export class Head {
  readonly typeName = PARTED_TYPE;
  private knownItemType: ItemType | undefined;

  constructor(readonly state: HeadState) {}

  /** Throws FormatError. */
  static fromHeader(header: Buffer): Head {
    checkFormat(isHeadHeader(header), 'the header is of another type');
    checkFormat(header.length <= MAX_HEADER_BYTES, 'the header is too long');
    const head = new Head(parseState(header.toString('utf8', PREAMBLE_BYTES)));
    for (const { template } of [head.state, head.state.rebuild ?? head.state])
      checkTemplate(head.traits, template);
    return head;
  }

  get traits(): FamilyTraits {
    return FAMILY_NAMED[this.state.family];
  }

  get parts(): number {
    return this.state.tags.length;
  }

  get capacity(): number {
    return this.state.capacity;
  }

  /** An empty part, without its bytes. */
  get template(): Predecessor {
    return fromTemplate(this.traits, this.state.template);
  }

  /** It decides which part an item is in, so no rebuild changes it. */
  get itemType(): ItemType {
    this.knownItemType ??= this.template.itemType;
    return this.knownItemType;
  }

  get isFollowed(): boolean {
    const { template } = this;
    return isBloom(template) && template.isFollowed;
  }

  /** Those of the parts that it may still have. */
  get generations(): string[] {
    const { generation, retired } = this.state;
    return retired ? [generation, retired.generation] : [generation];
  }

  get hasWorkLeft(): boolean {
    const { isBlank, isDropped, formerKey, retired, rebuild } = this.state;
    return Boolean(
      isBlank || isDropped || formerKey !== undefined || retired || rebuild?.isCommitted,
    );
  }

  /** What its key's entry counts against the memory limit for it. */
  get objectBytes(): number {
    return 1024 + 32 * this.parts;
  }

  with(changes: Partial<HeadState>): Head {
    return new Head({ ...this.state, ...changes });
  }

  /** The head for a new key, where it may take the place of another. */
  renamed(formerKey: string, replaced: PartSet | undefined): Head {
    const retired = replaced && { generation: replaced.generation, tags: replaced.tags };
    return this.with({ formerKey, retired });
  }

  header(): Buffer {
    return encodeHeader(PARTED_TYPE, [Buffer.from(JSON.stringify(this.state))]);
  }
}

export function isHead(contents: Filter | Head): contents is Head {
  return contents instanceof Head;
}

/** The reply to TYPE. */
export function shownTypeOf(contents: Filter | Head): string {
  return isHead(contents) && contents.itemType !== BYTES ? TYPED_PARTS : contents.typeName;
}

export function isPartedType(shownType: unknown): boolean {
  return shownType === PARTED_TYPE || shownType === TYPED_PARTS;
}

export function isHeadHeader(header: Buffer): boolean {
  return hasPreamble(header, PARTED_TYPE);
}

/** Throws OptionError for a filter that would break its promise if it were split. */
export function templateOf(part: Predecessor): string {
  const problem = whyNotInParts(part);
  checkOption(problem === undefined, `PARTS cannot be used with ${problem}`);
  return (isDraft(part) ? part.emptyFilter(WITHOUT_BYTES) : part).header().toString('base64');
}

function whyNotInParts(part: Predecessor): string | undefined {
  if (!isBloom(part)) return undefined;
  if (part.layout.foreign) return `LAYOUT ${part.layout.name}, which is one array by definition`;
  return (part as NativeBloom).spec?.mode === 'keep'
    ? 'KEEP, since one part may get all of the latest adds'
    : undefined;
}

export function fromTemplate(traits: FamilyTraits, template: string): Predecessor {
  return traits.fromHeader(Buffer.from(template, 'base64'), WITHOUT_BYTES) as Predecessor;
}

function checkTemplate(traits: FamilyTraits, template: string): void {
  const part = fromTemplate(traits, template);
  checkFormat(
    part.typeName === traits.nativeType && part.items === 0 && whyNotInParts(part) === undefined,
    'such a filter cannot be a part',
  );
}

function parseState(text: string): HeadState {
  let state: HeadState;
  try {
    state = JSON.parse(text);
  } catch {
    throw new FormatError('the header is not JSON');
  }
  const { family, formerKey = '', retired = state, rebuild } = state ?? {};
  checkFormat(
    Object.hasOwn(FAMILY_NAMED, family) &&
      [state, retired].every(isPartSet) &&
      isSize(state) &&
      typeof formerKey === 'string' &&
      (rebuild === undefined || (isSize(rebuild) && matches(rebuild.id, /^\w{1,64}$/))),
    'the list of parts is malformed',
  );
  return state;
}

function isPartSet(set: PartSet | null): boolean {
  return (
    matches(set?.generation, /^[0-9a-f]{16}$/) &&
    Array.isArray(set?.tags) &&
    set.tags.length >= 1 &&
    set.tags.length <= MAX_PARTS &&
    set.tags.every((tag) => matches(tag, /^\w{1,8}$/))
  );
}

function isSize(size: PartedSize | null): boolean {
  return (
    typeof size?.template === 'string' && Number.isSafeInteger(size.capacity) && size.capacity >= 1
  );
}

function matches(value: unknown, pattern: RegExp): boolean {
  return typeof value === 'string' && pattern.test(value);
}
