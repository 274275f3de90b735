import { CHANGED, PRESENT, REFUSED, runToEnd } from '../../kernel/index.ts';

/** Items, as latin1 strings or buffers, laid out the way a decoder hands them to a filter. */
export function spansOf(items) {
  const bounds = new Int32Array(2 * items.length);
  const texts = items.map((item) =>
    typeof item === 'string' ? item : Buffer.from(item).toString('latin1'),
  );
  let at = 0;
  for (const [index, text] of texts.entries()) {
    bounds[2 * index] = at;
    bounds[2 * index + 1] = at + text.length;
    at += text.length + 1;
  }
  return { bytes: Buffer.from(texts.join('|'), 'latin1'), bounds, count: items.length };
}

/** Runs a filter's batch method and returns its marks. */
export function marksOf(filter, method, items, options) {
  const marks = new Uint8Array(items.length).fill(99);
  const outcome = filter[method](spansOf(items), 0, marks, options);
  if (outcome?.next) runToEnd(outcome);
  return [...marks];
}

export const has = (filter, items) =>
  marksOf(filter, 'lookUp', items).map((mark) => mark === PRESENT);

/** For each item: true if it changed the filter, false if not, or 'refused'. */
export const change = (filter, method, items, options) =>
  marksOf(filter, method, items, options).map((mark) =>
    mark === REFUSED ? 'refused' : mark === CHANGED,
  );

export function bytesOf(array) {
  const bytes = Buffer.alloc(array.length);
  array.read(0, bytes);
  return bytes;
}
