import fs from 'node:fs';

/** The text of a file in /proc or /sys; empty on a system that lacks it. */
export function readIfPossible(file: string): string {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}
