import type { Kind } from './kinds.ts';

export interface Setting<Value = unknown> {
  readonly kind: Kind<Value>;
  readonly initial: string;
  readonly summary: string;
  /** Whether CONFIG SET may change it. */
  readonly isLive: boolean;
  /** A description of the default, where it depends on the machine. */
  readonly initialDescription?: string;
}

export function fixed<Value>(kind: Kind<Value>, initial: string, summary: string): Setting<Value> {
  return { kind, initial, summary, isLive: false };
}

export function live<Value>(kind: Kind<Value>, initial: string, summary: string): Setting<Value> {
  return { kind, initial, summary, isLive: true };
}
