/** A file cannot be used. The message is one line for an operator: where, why, and what to do. */
export class StorageError extends Error {
  override readonly name = 'StorageError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
