import { expect, vi } from 'vitest';
import { connect, encode } from './client.js';

/** With this setting every slice is one step, so work can be counted in pauses. */
export const STEP_BY_STEP = { 'command-slice-ms': 0 };

/** Keeps long work from going past its first step, until the result is called. */
export function holdSlices({ store: { slicer } }) {
  const held = vi.spyOn(slicer, 'schedule').mockImplementation(() => {});
  return () => {
    held.mockRestore();
    slicer.schedule();
  };
}

/** Sends commands on a new connection, and returns once one of them is waiting. */
export async function leaveWaiting({ server, port }, ...commands) {
  const waiting = () => [...server.sessions].filter(({ link }) => link.isWaiting).length;
  const [before, client] = [waiting(), await connect(port)];
  const replies = client.pipeline(commands);
  replies.catch(() => {});
  await expect.poll(waiting, { interval: 1 }).toBe(before + 1);
  return { replies, client };
}

/** Sends a command on a new connection that reads nothing until `client.socket.resume()`. */
export async function leaveUnread({ port }, ...command) {
  const client = await connect(port);
  client.socket.pause();
  client.write(encode(command));
  return client;
}
