/** The input is not RESP, or exceeds a limit. Nothing after it can be trusted. */
export class ProtocolError extends Error {
  override readonly name = 'ProtocolError';
}

/** A request is refused. The message is the whole error reply, its code included. */
export class ReplyError extends Error {
  override readonly name = 'ReplyError';
}

export const LOADING = 'LOADING Redis is loading the dataset in memory';
