import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { connect } from './client.js';
import { flagsOf, temporaryDirectory } from './server.js';

export const ROOT = path.join(import.meta.dirname, '../..');
export const PROGRAM = path.join(ROOT, 'dist/bloomery.js');

// Reading these certificates delays the start of every Node program, and no test needs them.
const { NODE_EXTRA_CA_CERTS: _, ...ENVIRONMENT } = process.env;

export async function freePort() {
  const listener = net.createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

/** Starts a program, which is killed when the test ends. */
export function launch(command, args, { input, ...options } = {}) {
  const child = spawn(command, args.map(String), { env: ENVIRONMENT, ...options });
  const running = { child, stdout: '', stderr: '' };
  child.stdout.setEncoding('latin1').on('data', (text) => {
    running.stdout += text;
  });
  child.stderr.on('data', (text) => {
    running.stderr += text;
  });
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  running.exited = once(child, 'close').then(([code]) => ({
    code,
    stdout: running.stdout,
    stderr: running.stderr,
  }));
  running.kill = (signal = options.killSignal ?? 'SIGKILL') => {
    child.kill(signal);
    return running.exited;
  };
  running.printed = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => pattern.test(running.stdout + running.stderr) && resolve();
      child.stdout.on('data', look);
      child.stderr.on('data', look);
      look();
      running.exited.then(
        () => reject(new Error(`${command} exited: ${running.stdout}${running.stderr}`)),
        reject,
      );
    });
  onTestFinished(() => running.kill());
  return running;
}

export const run = (command, args, options) =>
  launch(command, args, { input: '', ...options }).exited;

/** Runs the built program to its end. */
export const bloomery = (args, options) => run(process.execPath, [PROGRAM, ...args], options);

/** The built server in a process of its own, once it is ready. `wrapper` goes before its command line. */
export async function spawnServer(
  { dir = temporaryDirectory(), ...settings } = {},
  { wrapper = [], file, program = PROGRAM, ...options } = {},
) {
  const port = settings.port ?? (await freePort());
  const [command, ...args] = [
    ...wrapper,
    process.execPath,
    program,
    ...(file ? [file] : []),
    ...flagsOf({ ...settings, port, dir }),
  ];
  const running = launch(command, args, options);
  await running.printed(/Ready to accept/);
  return Object.assign(running, { port, dir, client: await connect(port) });
}
