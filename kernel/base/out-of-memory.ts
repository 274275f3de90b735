/** An allocation was refused, by our own limit or by the system. Nothing was changed. */
export class OutOfMemoryError extends Error {
  override readonly name = 'OutOfMemoryError';
}

/** The refusal came from the limit that the heap's owner set. */
export class MemoryLimitError extends OutOfMemoryError {}
