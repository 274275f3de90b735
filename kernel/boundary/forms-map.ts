// The payload of the one kernel that gives items their forms. Both TypeScript and AssemblyScript
// compile this file. Its offsets count from the payload's start, where the items lie.

/** A longer item is of no type. */
export const MAX_TYPED_BYTES = 1024 * 1024;
/** No character's replacement is more times its own length. */
export const MAX_GROWTH = 6;

export const FOLDED_OFFSET = MAX_TYPED_BYTES + 64;
/** For each character, 32 bits: 0 if it stays, or else the offset of its replacement. */
export const CHARACTERS_OFFSET = FOLDED_OFFSET + MAX_GROWTH * MAX_TYPED_BYTES + 64;
/** Each is a byte for its length, and then its UTF-8. The first two are a phrase, and the end that it loses. */
export const REPLACEMENTS_OFFSET = CHARACTERS_OFFSET + 4 * 0x110000;
export const FORMS_PAYLOAD_BYTES = REPLACEMENTS_OFFSET + 256 * 1024;
