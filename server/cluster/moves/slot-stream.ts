// The connection on which a primary sends slots to another. Each reply comes once the receiver's
// in-sync set has the command.

import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Address } from '../../../client/address.ts';
import type { Reply } from '../../../client/replies.ts';
import { type Argument, encodeCommand } from '../../../protocol/command-writer.ts';
import type { Settings } from '../../config/settings.ts';
import { PeerConnection } from '../../peers/peer-connection.ts';

const WINDOW_BYTES = 2 * 1024 * 1024;
const SLICE_MS = 2;
const SILENCE_MS = 30_000;

export class SlotStream {
  private readonly connection: PeerConnection;
  private unconfirmedBytes = 0;
  private failure: string | undefined;
  private onReply = (): void => {};
  private sliceEndsAtMs = 0;

  constructor(address: Address, settings: Settings) {
    this.connection = new PeerConnection(address, settings);
  }

  call(...args: Argument[]): Promise<Reply> {
    return this.connection.call(encodeCommand(args));
  }

  send(command: Buffer): void {
    this.unconfirmedBytes += command.length;
    void this.connection.call(command).then((reply) => {
      const error = [reply].flat().find((each) => each instanceof Error);
      if (error) this.close(`the receiver replied: ${error.message}`);
      this.unconfirmedBytes -= command.length;
      this.onReply();
    });
  }

  /** Lets other work in, and waits while too much is on its way. Like `confirmed`, it throws if the stream has failed. */
  async pace(): Promise<void> {
    await this.untilAtMost(WINDOW_BYTES);
    if (performance.now() < this.sliceEndsAtMs) return;
    await nextTurn();
    this.sliceEndsAtMs = performance.now() + SLICE_MS;
  }

  confirmed(): Promise<void> {
    return this.untilAtMost(0);
  }

  close(reason: string): void {
    this.failure ??= reason;
    this.connection.close(reason);
  }

  private async untilAtMost(sizeBytes: number): Promise<void> {
    while (this.failure === undefined && this.unconfirmedBytes > sizeBytes) {
      const timer = setTimeout(() => this.close('the receiver has stopped replying'), SILENCE_MS);
      await new Promise<void>((resolve) => {
        this.onReply = resolve;
      });
      clearTimeout(timer);
    }
    if (this.failure !== undefined) throw new Error(this.failure);
  }
}
