// Replies as a client sees them. A client decides by an error's code, and never by its wording.
// The only exceptions are here: texts of Redis's own, which have no code and do not change.

/** As RESP2 has it. An error is a value like any other, and may be an element of an array. */
export type Reply = number | Buffer | null | ErrorReply | Reply[];

export class ErrorReply extends Error {
  /** Such as MOVED or OOM. */
  readonly code: string = codeIn(this.message);
  /** What follows the code. It is for people. */
  readonly text: string = this.message.slice(this.code.length + 1);
}

/** The first word of an error reply. */
export function codeIn(message: string): string {
  return message.split(' ', 1)[0];
}

/** The same as `codeIn`, but for an EXEC that was refused, the code of the refusal. */
export function causeCodeIn(message: string): string {
  return codeIn(message.replace(/^EXECABORT Transaction discarded because of: /, ''));
}

export function isUnknownCommand(message: string): boolean {
  return message.startsWith('ERR unknown command');
}

/** Whether the server lacks the command, or forbids it to this user. */
export function isUnavailableCommand(message: string): boolean {
  return isUnknownCommand(message) || codeIn(message) === 'NOPERM';
}

export function isBloomFull(message: string): boolean {
  return message === 'ERR non scaling filter is full';
}
