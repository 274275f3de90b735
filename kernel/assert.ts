/** For what only a bug can break. Going on could give a wrong "absent", so the command is stopped. */
export function assert(condition: boolean, invariant: string): asserts condition {
  if (!condition) throw new Error(`the kernel's invariant is broken: ${invariant}`);
}
