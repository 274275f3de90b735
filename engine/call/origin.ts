/** Where a call comes from. */
export interface Origin {
  /** Its writes were accepted earlier or elsewhere, so nothing may refuse them now. */
  readonly isAccepted: boolean;
  /** It needs no permission, works on heads directly, and may send the steps that only servers record. */
  readonly isInternal: boolean;
}

export const CLIENT: Origin = { isAccepted: false, isInternal: false };
/** This server's own calls on heads and parts. */
export const SELF: Origin = { isAccepted: false, isInternal: true };
export const LOG: Origin = { isAccepted: true, isInternal: true };
/** A Bloomery primary, or one that is moving slots here. It sends writes as they were recorded. */
export const PRIMARY: Origin = { isAccepted: true, isInternal: true };
/** It sends writes as its clients typed them. */
export const REDIS_PRIMARY: Origin = { isAccepted: true, isInternal: true };
