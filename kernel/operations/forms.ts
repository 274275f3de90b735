// Gives items the forms in which a filter with a type compares them.

import { assert } from '../base/assert.ts';
import { NOT_OF_TYPE } from '../boundary/codes.ts';
import {
  CHARACTERS_OFFSET,
  FORMS_PAYLOAD_BYTES,
  MAX_GROWTH,
  MAX_TYPED_BYTES,
  REPLACEMENTS_OFFSET,
} from '../boundary/forms-map.ts';
import { Kernel } from '../boundary/kernel.ts';
import { BATCH_ITEMS, BOUNDS_AT, MARKS_AT, PAYLOAD } from '../boundary/memory-map.ts';
import type { KernelFunctions } from '../boundary/module.ts';
import { copyBytes, copyInt32s } from '../memory/copy.ts';
import type { Spans } from './workspace.ts';

/** Picks one of the functions in assembly/forms/. */
type FormRule = (kernel: KernelFunctions) => (items: number, origin: number) => number;

/** The forms of some items, numbered from 0. They last until the next `rewrite`. */
export interface Forms extends Spans {
  readonly verdicts: Uint8Array;
  /** Whether any verdict is not OF_TYPE. */
  readonly hasExceptions: boolean;
}

let scratch: ReturnType<typeof createScratch> | undefined;

/** Takes as many items as fit in a batch, from number `first` on. */
export function rewrite(items: Spans, first: number, rule: FormRule): Forms {
  scratch ??= createScratch();
  const { kernel, forms } = scratch;
  const origin = items.bounds[2 * first];
  const endOf = (count: number): number => items.bounds[2 * (first + count) - 1];
  let count = Math.min(items.count - first, BATCH_ITEMS);
  while (count > 1 && endOf(count) - origin > MAX_TYPED_BYTES) count >>= 1;
  forms.count = count;
  if (endOf(count) - origin > MAX_TYPED_BYTES) {
    forms.bounds.fill(0, 0, 2);
    forms.verdicts[0] = NOT_OF_TYPE;
    forms.hasExceptions = true;
  } else {
    copyBytes(items.bytes, origin, endOf(count), forms.bytes, 0);
    copyInt32s(items.bounds, 2 * first, 2 * (first + count), forms.bounds, 0);
    forms.hasExceptions = rule(kernel.functions)(count, origin) > 0;
  }
  return forms;
}

/** Call before the first text is folded. Wherever a form has the whole `phrase`, it loses the `tail`. */
export function loadFolding(
  replacements: Iterable<[code: number, text: string]>,
  phrase: string,
  tail: string,
): void {
  scratch ??= createScratch();
  const bytes = Buffer.from(scratch.kernel.bytes.buffer, PAYLOAD);
  let offset = REPLACEMENTS_OFFSET;
  const put = (text: string): number => {
    bytes[offset] = bytes.write(text, offset + 1);
    offset += 1 + bytes[offset];
    return offset - 1 - Buffer.byteLength(text);
  };
  put(phrase);
  put(tail);
  for (const [code, text] of replacements) {
    assert(
      Buffer.byteLength(text) <= MAX_GROWTH * Buffer.byteLength(String.fromCodePoint(code)),
      'every form fits',
    );
    bytes.writeUInt32LE(put(text), CHARACTERS_OFFSET + 4 * code);
  }
}

function createScratch(): {
  kernel: Kernel;
  forms: { -readonly [Name in keyof Forms]: Forms[Name] };
} {
  const kernel = new Kernel(FORMS_PAYLOAD_BYTES);
  const forms = {
    bytes: Buffer.from(kernel.bytes.buffer, PAYLOAD),
    bounds: kernel.scratch.subarray(BOUNDS_AT / 4),
    count: 0,
    verdicts: kernel.bytes.subarray(MARKS_AT, MARKS_AT + BATCH_ITEMS),
    hasExceptions: false,
  };
  return { kernel, forms };
}
