// Stated for users in docs/limits.md.

export const MAX_INLINE_BYTES = 64 * 1024;
export const MAX_BULK_BYTES = 512 * 1024 * 1024;
export const MAX_ARGUMENTS = 16_000_000;
export const MAX_PENDING_INPUT_BYTES = 1024 * 1024 * 1024;
export const MAX_REPLY_BYTES = 1024 * 1024 * 1024;
/** For arguments that become strings: keys, patterns, names and options. Items never do. */
export const MAX_TEXT_BYTES = 16 * 1024 * 1024;

export const MAX_ARGUMENTS_BEFORE_AUTH = 10;
export const MAX_BULK_BYTES_BEFORE_AUTH = 16 * 1024;
