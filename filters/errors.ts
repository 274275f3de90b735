/** Stored or received bytes do not describe a filter. The message says what is wrong. */
export class FormatError extends Error {
  override readonly name = 'FormatError';
}

/** The bytes are valid, but describe something that Bloomery does not support. */
export class UnsupportedError extends FormatError {}

/** Throws FormatError unless the condition holds. */
export function checkFormat(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new FormatError(problem);
}

/** What was asked for cannot be done. The message says why, and what would work. */
export class OptionError extends Error {
  override readonly name = 'OptionError';
}

/** Throws OptionError unless the condition holds. */
export function checkOption(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new OptionError(problem);
}
