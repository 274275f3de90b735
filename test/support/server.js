import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { configure } from '../../server/config/sources.ts';
import { Server } from '../../server/server.ts';
import { connect } from './client.js';

/** The `no-native` project turns this off, for servers in this process and in others. */
const { BLOOMERY_NATIVE_CALLS = 'yes' } = process.env;

const monotonic = performance.now.bind(performance);
let isTimeStopped = false;

export const fixture = (name) => path.join(import.meta.dirname, '../fixtures', name);

export function temporaryDirectory() {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'bloomery-test-'));
  onTestFinished(() => fs.rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

export const flagsOf = (settings) =>
  Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);

/** A server in this process, on a free port, with a client. It stops when the test ends. */
export async function startServer(
  { dir = temporaryDirectory(), ...settings } = {},
  { file, ...options } = {},
) {
  const flags = flagsOf({ port: 0, loglevel: 'nothing', dir, ...settings });
  // The native loop gives way to timers by the clock, so it would never let one fire.
  const environment = { BLOOMERY_NATIVE_CALLS: isTimeStopped ? 'no' : BLOOMERY_NATIVE_CALLS };
  const server = new Server(configure(file ? [file, ...flags] : flags, environment), {
    picksPort: true,
    ...options,
  });
  const stop = (save = false) => server.shutDown({ save, force: true });
  // A bug in a command only closes its connection, which a test might not notice.
  const warning = vi.spyOn(server.logger, 'warning');
  onTestFinished(() => {
    stop();
    expect(
      warning.mock.calls.flat().filter((message) => message.includes('internal error')),
    ).toEqual([]);
  });
  await server.start();
  const { port } = server.settings;
  return { server, port, dir, stop, client: await connect(port) };
}

/** A clock that moves only when told to. */
export function manualClock(nowMs = 1_800_000_000_000) {
  const clock = () => clock.nowMs;
  clock.nowMs = nowMs;
  return clock;
}

/**
 * A manual clock that also drives `performance.now()` in this process, and so leases, lags, idle
 * times and the ageing of timed filters. Timers still fire. Call it before starting any server.
 */
export function stopTime() {
  const clock = manualClock();
  const originMs = clock.nowMs - Math.ceil(performance.now());
  performance.now = () => clock.nowMs - originMs;
  isTimeStopped = true;
  onTestFinished(() => {
    // Later tests share this process, so its time must not go back.
    const aheadMs = performance.now() - monotonic();
    performance.now = () => monotonic() + aheadMs;
    isTimeStopped = false;
  });
  return clock;
}

/**
 * Checks a transcript: on each line a command, "=>", and its reply as JSON or as bare text.
 * A reply that ends in "..." is a prefix.
 */
export async function expectTranscript(client, transcript) {
  for (const line of transcript.trim().split('\n')) {
    const [command, written] = line.split('=>').map((part) => part.trim());
    const reply = await client.call(command);
    if (written.endsWith('...'))
      expect(String(reply).slice(0, written.length - 3), command).toBe(written.slice(0, -3));
    else
      expect(reply, command).toEqual(
        /^(-?\d+$|\[|null$|")/.test(written) ? JSON.parse(written) : written,
      );
  }
}

/** Every key of every database, with its exact contents and expiry. */
export async function dumpAll(client) {
  const state = {};
  for (const name of Object.keys(await client.info('keyspace')).filter((field) =>
    /^db\d/.test(field),
  )) {
    await client.call('SELECT', name.slice(2));
    const keys = await client.call('KEYS *');
    const replies = await client.pipeline(
      keys.flatMap((key) => [
        ['DUMP', key],
        ['PEXPIRETIME', key],
      ]),
    );
    for (const [index, key] of keys.entries())
      state[`${name}:${key}`] = replies.slice(2 * index, 2 * index + 2);
  }
  await client.call('SELECT 0');
  return state;
}

export const logFiles = (dir) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith('.aof'))
    .map((name) => path.join(dir, name));

export async function backgroundSaveEnded(client) {
  await expect
    .poll(async () => (await client.info('persistence')).rdb_bgsave_in_progress)
    .toBe('0');
}
