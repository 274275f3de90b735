import { expect, onTestFinished } from 'vitest';
import { createMirror } from '../../index.ts';

export async function mirrorOf({ port }, options) {
  const errors = [];
  const mirror = await createMirror({
    url: `redis://127.0.0.1:${port}`,
    key: 'k',
    timeoutMs: 20_000,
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
