/** Long work that pauses at each `yield`, so that its caller can let other work in. */
export type Steps<Result = void> = Generator<void, Result, void>;

// A step should take about a millisecond at most.

/** Bytes in a step that reads or writes memory in order. The system may have to supply each page. */
export const STEP_BYTES = 256 * 1024;
/** Units of work in any other step. A unit is about one access at a random place in an array. */
export const STEP_WORK = 32 * 1024;

export function runToEnd<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Visits the ranges that make up `length` bytes or elements, one in each step. */
export function* inRanges(
  length: number,
  visit: (start: number, end: number) => void,
  stepLength = STEP_BYTES,
): Steps {
  for (let start = 0; start < length; start += stepLength) {
    if (start > 0) yield;
    visit(start, Math.min(length, start + stepLength));
  }
}

const PAGE_BYTES = 4096;
/** The first use of a page, for which the system must supply it. That is slow in a virtual machine. */
export const PAGE_WORK = 64;

/** The work of one access at a random place in an array that has had this many before. */
export function accessWork(arrayBytes: number, earlierAccesses: number): number {
  const hasUnusedPages =
    arrayBytes > 4 * STEP_BYTES && earlierAccesses < (4 * arrayBytes) / PAGE_BYTES;
  return hasUnusedPages ? PAGE_WORK : 1;
}
