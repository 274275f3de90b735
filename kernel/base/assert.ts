/**
 * Checks a condition that only a bug can make false. Continuing could report a present item as
 * absent, so the command is stopped.
 */
export function assert(condition: boolean, invariant: string): asserts condition {
  if (!condition) throw new Error(`the kernel's invariant is broken: ${invariant}`);
}
