import { expect, onTestFinished } from 'vitest';
import { createMirror } from '../../index.ts';

/** A server's settings, and a mirror's options, for a lease that no stall of the machine outlasts. */
export const LONG_LEASES = { 'max-lease-ms': 60_000 };
export const LONG = { leaseMs: 60_000 };

export async function mirrorOf({ port }, options) {
  const errors = [];
  const mirror = await createMirror({
    url: `redis://127.0.0.1:${port}`,
    key: 'k',
    timeoutMs: 120_000,
    onError: (error) => errors.push(error.message),
    ...options,
  });
  onTestFinished(() => mirror.close());
  return { mirror, errors };
}

/** Waits until a mirror has a copy and a lease. */
export async function isUsable(mirror) {
  await expect
    .poll(() => {
      const { failedOpen } = mirror.stats();
      mirror.has('x');
      return mirror.stats().failedOpen - failedOpen;
    })
    .toBe(0);
}
