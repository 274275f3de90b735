import fs from 'node:fs';
import { codeOf } from '../errors.ts';

/** Writes every byte, or throws. */
export function writeFully(fd: number, buffers: readonly Uint8Array[], position: number): void {
  // A disk that fills takes part of a write without an error; only the next write reports it.
  let done = fs.writevSync(fd, buffers, position);
  let start = 0;
  for (const buffer of buffers) {
    const end = start + buffer.length;
    while (done < end) done += fs.writeSync(fd, buffer, done - start, end - done, position + done);
    start = end;
  }
}

export function openIfExists(path: string): number | undefined {
  try {
    return fs.openSync(path, 'r');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Makes the creation and renaming of files durable. Windows cannot, and need not. */
export function syncDirectory(path: string): void {
  if (process.platform === 'win32') return;
  const fd = fs.openSync(path, 'r');
  try {
    fs.fsyncSync(fd);
  } catch (error) {
    throwUnlessUnsupported(error);
  } finally {
    fs.closeSync(fd);
  }
}

export async function syncDirectoryInBackground(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const directory = await fs.promises.open(path, 'r');
  await directory
    .sync()
    .catch(throwUnlessUnsupported)
    .finally(() => directory.close());
}

/** Some network and FUSE file systems cannot sync a directory at all. As Redis does, carry on. */
function throwUnlessUnsupported(error: unknown): void {
  if (!['EINVAL', 'EBADF', 'ENOTSUP', 'ENOSYS'].includes(codeOf(error) ?? '')) throw error;
}

export function syncInBackground(fd: number): Promise<void> {
  return new Promise((resolve, reject) =>
    fs.fdatasync(fd, (error) => (error ? reject(error) : resolve())),
  );
}

/**
 * Runs `unlink`, which removes or replaces the file at `path`. Freeing a large file's blocks can
 * take a second; holding the file open moves that work to the close, on another thread.
 */
export function withoutStalling(path: string, unlink: () => void): void {
  const held = process.platform === 'win32' ? undefined : openIfExists(path);
  try {
    unlink();
  } finally {
    if (held !== undefined) closeInBackground(held);
  }
}

/** For a file whose contents are synced already, or no longer matter. */
export function closeInBackground(fd: number): void {
  fs.close(fd, () => {});
}

/** For a file that nothing needs: one that stays behind is removed at the next start. */
export function discardFile(path: string): void {
  try {
    withoutStalling(path, () => fs.unlinkSync(path));
  } catch {
    // Only disk space is at stake.
  }
}
