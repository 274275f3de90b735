/** Below this many elements, a loop costs less than the view that `set` needs. */
const LOOP_ELEMENTS = 40;

// These two functions are deliberately separate: V8 makes faster code when each sees one array
// type.

export function copyBytes(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
): void {
  if (end - start > LOOP_ELEMENTS) {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  } else {
    for (let from = start, to = at; from < end; ) target[to++] = source[from++];
  }
}

export function copyInt32s(
  source: Int32Array,
  start: number,
  end: number,
  target: Int32Array,
  at: number,
): void {
  if (end - start > LOOP_ELEMENTS) target.set(source.subarray(start, end), at);
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++];
}
