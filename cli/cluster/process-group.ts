import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { View } from '../../client/cluster/records.ts';
import { Exit, Failure, fail } from '../shell/failure.ts';
import { note } from '../shell/output.ts';
import type { Admin } from './admin.ts';

export const POLL_MS = 100;

/** The programs of a local cluster. Each has a folder and a log. */
export class ProcessGroup {
  private readonly interrupted: Promise<void>;
  private onExit = (_problem: string): void => {};
  private readonly children: ChildProcess[] = [];
  private failure: string | undefined;

  constructor(private readonly dir: string) {
    this.interrupted = new Promise((resolve) => {
      for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
        process.on(signal, () => {
          this.failure ??= 'interrupted';
          resolve();
        });
      }
    });
  }

  folderOf(name: string): string {
    const folder = path.join(this.dir, name);
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    return folder;
  }

  start(name: string, program: string, args: readonly string[]): void {
    const logfile = path.join(this.dir, `${name}.log`);
    const log = fs.openSync(logfile, 'a');
    // In a group of its own, so that Ctrl-C reaches only us, and etcd outlives the nodes.
    const child = spawn(program, args, { stdio: ['ignore', log, log], detached: true });
    fs.closeSync(log);
    child.on('error', (error) => {
      this.failure ??= `cannot run ${program}: ${error.message}. On Debian, etcd is in the package etcd-server`;
    });
    child.on('exit', () => {
      const problem = `${name} has stopped: see ${logfile}`;
      this.failure ??= problem;
      this.onExit(problem);
    });
    this.children.push(child);
  }

  /** It waits for as long as the programs run, since loading the data can take any time. */
  async until(admin: Admin, holds: (view: View) => boolean): Promise<View> {
    for (;;) {
      await sleep(POLL_MS);
      if (this.failure) fail(Exit.failed, this.failure);
      const view = await admin
        .read()
        .catch((error) => (error instanceof Failure ? undefined : Promise.reject(error)));
      if (view && holds(view)) return view;
    }
  }

  /** Until it is interrupted. A program that stops meanwhile is reported, and stays stopped. */
  async watch(): Promise<void> {
    this.onExit = note;
    await this.interrupted;
    this.onExit = () => {};
  }

  async stop(): Promise<void> {
    const [etcd, ...nodes] = this.children;
    for (const batch of [nodes, [etcd]])
      await Promise.all(
        batch.map(
          (child) => child?.pid !== undefined && child.kill('SIGTERM') && once(child, 'exit'),
        ),
      );
  }
}
