import { type ChildProcess, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { codeOf } from '../../storage/errors.ts';
import { Exit, fail } from '../shell/failure.ts';
import type { Pipe } from './file.ts';

/** The user's export command. It starts when its output is first wanted, and shares our stderr. */
export class Program implements Pipe {
  readonly name: string;
  private child: ChildProcess | undefined;
  private readonly killing = new AbortController();
  /** How it failed, or undefined if it exited with 0. */
  private ending: Promise<string | undefined> = Promise.resolve('was not run');

  private reject = (_: unknown): void => {};
  /** Rejects if it fails, and otherwise never settles. */
  readonly failure = new Promise<never>((_, reject) => {
    this.reject = reject;
  });

  constructor(private readonly command: readonly string[]) {
    this.name = `the output of ${command[0]}`;
  }

  open(): Readable {
    this.killing.signal.throwIfAborted();
    const [program, ...args] = this.command;
    const child = spawn(program, args, { stdio: ['inherit', 'pipe', 'inherit'] });
    this.child = child;
    this.ending = new Promise((resolve) => {
      child.on('error', (error) =>
        resolve(
          codeOf(error) === 'ENOENT'
            ? `was not found; for a pipeline, use bash -o pipefail -c '...'`
            : `could not be run: ${error.message}`,
        ),
      );
      child.on('exit', (code, signal) =>
        resolve(code === 0 ? undefined : signal ? `was ended by ${signal}` : `exited with ${code}`),
      );
    });
    this.requireSuccess().catch(this.reject);
    return child.stdout;
  }

  /** Whether all of its output has been read. */
  get isDrained(): boolean {
    return this.child?.stdout?.readableEnded ?? false;
  }

  /** Waits for it to end. Output that stops early looks whole, so only its exit code can tell. */
  async requireSuccess(): Promise<void> {
    const failure = await this.ending;
    if (failure) fail(Exit.failed, `${this.command[0]} ${failure}`);
  }

  kill(): void {
    this.killing.abort();
    this.child?.kill();
  }
}
