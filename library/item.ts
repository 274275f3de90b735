/** A string stands for its UTF-8 bytes, as it does in Redis clients. */
export type Item = string | Uint8Array;
