import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { Transport } from '../../server/net/transport.ts';
import { absentItem, ITEM_BYTES } from './items.ts';
import type { Target } from './targets.ts';
import { ItemTraffic, type Traffic } from './traffic.ts';

const STALL_MS = 60_000;
const FILL_BATCH_ITEMS = 1_000_000;

export interface Measurement {
  readonly cpuSeconds: number;
  readonly wallSeconds: number;
  /** For each message, from sending it to the end of its replies. */
  readonly latenciesMs: Float64Array;
}

export interface LoadOptions {
  readonly connections: number;
  /** Sent, and replied to, before the clock starts. */
  readonly greeting?: string;
  readonly usesTls?: boolean;
  /** Ends the run early once it returns true. */
  readonly isDone?: () => boolean;
}

/** Sends each message once. Every connection keeps one message in flight. */
export async function drive(
  target: Target,
  traffic: Traffic,
  options: LoadOptions,
): Promise<Measurement> {
  const latenciesMs = new Float64Array(traffic.messages.length);
  let next = 0;
  const take = (): number | undefined =>
    next < traffic.messages.length && !options.isDone?.() ? next++ : undefined;
  const senders = await Promise.all(
    Array.from({ length: options.connections }, () =>
      connect(target, traffic, options, take, latenciesMs),
    ),
  );
  const cpuBefore = await target.cpuSeconds();
  const startMs = performance.now();
  const sockets = await Promise.all(senders.map((send) => send()));
  const wallSeconds = (performance.now() - startMs) / 1000;
  const cpuSeconds = (await target.cpuSeconds()) - cpuBefore;
  for (const socket of sockets) socket.destroy();
  return { cpuSeconds, wallSeconds, latenciesMs: latenciesMs.subarray(0, next) };
}

async function connect(
  { host, port, tlsPort }: Target,
  { messages, replies, replyBytes }: Traffic,
  { greeting = 'PING\r\n', usesTls }: LoadOptions,
  take: () => number | undefined,
  latenciesMs: Float64Array,
): Promise<() => Promise<net.Socket>> {
  let message: number | undefined;
  let received = 0;
  let sentAtMs = 0;
  const sendNext = (): void => {
    message = take();
    received = 0;
    sentAtMs = performance.now();
    if (message === undefined) socket.emit('idle');
    else transport.send(messages[message], messages[message].length);
  };
  const receive = (chunk: Buffer, length: number): void => {
    if (message === undefined) {
      socket.emit('idle');
      return;
    }
    chunk.copy(replies, message * replyBytes + received, 0, length);
    received += length;
    if (received > replyBytes)
      socket.destroy(new Error(`unexpected reply: ${chunk.toString('latin1', 0, 80)}`));
    if (received !== replyBytes) return;
    latenciesMs[message] = performance.now() - sentAtMs;
    sendNext();
  };
  // The server's own transport: through streams, the generator would be slower than what it measures.
  // The certificates are throwaway ones, on loopback.
  const connected = usesTls
    ? tls.connect({ host, port: tlsPort, rejectUnauthorized: false })
    : net.connect({ host, port });
  await once(connected.setNoDelay(true).pause(), usesTls ? 'secureConnect' : 'connect');
  const transport = new Transport(connected, receive);
  const { socket } = transport;
  socket.write(greeting);
  await once(socket, 'idle');
  const watchdog = setInterval(() => {
    if (performance.now() - sentAtMs > STALL_MS)
      socket.destroy(new Error('a reply is missing or short'));
  }, STALL_MS);
  return async () => {
    const idle = once(socket, 'idle');
    sendNext();
    await idle.finally(() => clearInterval(watchdog));
    return socket;
  };
}

/** Adds items 0 up to `count` with a multi-item command. */
export async function fill(
  target: Target,
  args: readonly string[],
  count: number,
  itemBytes = ITEM_BYTES,
): Promise<void> {
  for (let first = 0; first < count; first += FILL_BATCH_ITEMS) {
    const items = Math.min(FILL_BATCH_ITEMS, count - first);
    const shape = {
      args: () => args,
      itemsPerCommand: 1000,
      pipeline: 1,
      items,
      itemBytes,
      itemAt: (index: number) => first + index,
    };
    await drive(target, new ItemTraffic(shape), { connections: 4 });
  }
}

/** Adds of items that no `fill` uses, different for each `series`. */
export function freshAdds(
  args: (command: number) => readonly string[],
  items: number,
  series = 0,
): ItemTraffic {
  return new ItemTraffic({
    args,
    itemsPerCommand: 1000,
    pipeline: 1,
    items,
    itemAt: (index) => absentItem(1e11 + series * items + index),
  });
}
