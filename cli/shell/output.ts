import { once } from 'node:events';
import { counted, formatCount } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';

const CLEAR_LINE = '\r\x1b[K';
let showsBar = false;

/** Writes a result, and waits while the reader is behind. Text is made printable; bytes are data. */
export async function print(data: string | Uint8Array): Promise<void> {
  const shown = typeof data === 'string' ? data.replace(/[^\n]+/g, printable) : data;
  if (!process.stdout.write(shown)) await once(process.stdout, 'drain');
}

export function note(message: string): void {
  process.stderr.write(`${showsBar ? CLEAR_LINE : ''}bloomery: ${printable(message)}\n`);
}

/** Says how far the work is: `done` of the total's units, which come to `count` of the noun. */
export type Advance = (done: number, count: number) => void;

/** Shows a bar on stderr while `work` runs, if that is a terminal. A total of 0 is unknown. */
export async function withProgress<Result>(
  label: string,
  total: number,
  noun: string,
  work: (advance: Advance) => Promise<Result>,
): Promise<Result> {
  if (!process.stderr.isTTY) return work(() => {});
  const format = `${label} ${total > 0 ? '[{bar}] {percentage}% | ' : ''}{count} | {rate}/s${total > 0 ? ' | {eta_formatted} left' : ''}`;
  const { SingleBar } = await import('cli-progress');
  const bar = new SingleBar({
    format,
    stream: process.stderr,
    barsize: 20,
    clearOnComplete: true,
    linewrap: true,
    etaBuffer: 200,
  });
  const startMs = performance.now();
  bar.start(total, 0, { count: counted(0, noun), rate: 0 });
  showsBar = true;
  try {
    return await work((done, count) => {
      bar.update(done, {
        count: counted(count, noun),
        rate: formatCount(Math.round((1000 * count) / (performance.now() - startMs))),
      });
    });
  } finally {
    bar.stop();
    showsBar = false;
  }
}
