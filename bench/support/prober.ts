// Sends one command again and again, and keeps the longest wait for its reply. It has a thread of
// its own, so that the benchmark's work with large buffers does not count as waiting.

import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

export interface Prober {
  /** Ends it, and returns the longest wait in milliseconds. */
  stop(): Promise<number>;
}

export async function startProber(port: number, command: string): Promise<Prober> {
  const worker = new Worker(new URL(import.meta.url), { workerData: { port, command } });
  await once(worker, 'message');
  return {
    async stop() {
      worker.postMessage('stop');
      const [longestMs] = await once(worker, 'message');
      await worker.terminate();
      return longestMs;
    },
  };
}

async function probe({ port, command }: { port: number; command: string }): Promise<void> {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
  let [longestMs, isStopped] = [0, false];
  parentPort?.once('message', () => {
    isStopped = true;
  });
  for (let number = 0; !isStopped; number++) {
    const startMs = performance.now();
    socket.write(`${command} ${number}\r\n`);
    const [reply] = await once(socket, 'data');
    if (reply[0] !== ':'.charCodeAt(0)) throw new Error(`the probe was refused: ${reply}`);
    if (number === 0) parentPort?.postMessage('ready');
    else longestMs = Math.max(longestMs, performance.now() - startMs);
    await sleep(1);
  }
  parentPort?.postMessage(longestMs);
}

if (!isMainThread) await probe(workerData);
