// The container's health check: succeeds when the server replies, and has loaded its data. It takes
// the server's own arguments, and without any it uses those of the container's main process.

import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { LOADING } from '../protocol/errors.ts';
import type { Settings } from '../server/config/settings.ts';
import { configure } from '../server/config/sources.ts';
import { tlsCredentials } from '../server/net/tls.ts';
import { readIfPossible } from '../server/system/proc.ts';
import { messageOf } from '../storage/errors.ts';

const TIMEOUT_MS = 4000;
const LOOPBACKS: Record<string, string> = {
  '*': '127.0.0.1',
  '0.0.0.0': '127.0.0.1',
  '::*': '::1',
  '::': '::1',
};

process.exitCode = 1;
try {
  const given = process.argv.slice(2);
  check(configure(given.length > 0 ? given : mainArguments(), process.env).settings);
} catch (error) {
  process.stderr.write(`${messageOf(error)}\n`);
}

/** Under `docker run --init`, the first process has the server's command line within its own. */
function mainArguments(): string[] {
  const words = readIfPossible('/proc/1/cmdline').split('\0').slice(0, -1);
  const at = words.findIndex((word) => /(^|\/)bloomery(\.js)?$/.test(word));
  if (at < 0) return [];
  process.chdir(fs.readlinkSync('/proc/1/cwd'));
  return words.slice(at + 1);
}

function check(settings: Settings): void {
  const socket = connect(settings);
  socket.setTimeout(TIMEOUT_MS, () => socket.destroy(new Error('the server has not replied')));
  socket.on('error', (error) => process.stderr.write(`${error.message}\n`));
  // The server may refuse its own certificate as a client's, and yet it has answered.
  socket.once('secureConnect', () => {
    if (settings['tls-auth-clients'] !== 'no') process.exitCode = 0;
  });
  socket.once('timeout', () => {
    process.exitCode = 1;
  });
  // Any other error shows a server that works: one that wants a password, or a replica whose primary is away.
  socket.once('data', (reply) => {
    process.exitCode = Number(!/^[+-]/.test(String(reply)) || String(reply).includes(LOADING));
    socket.destroy();
  });
  socket.write('PING\r\n');
}

function connect(settings: Settings): net.Socket {
  const address = (settings.bind.find((each) => each[0] !== '-') ?? settings.bind[0]).replace(
    /^-/,
    '',
  );
  const host = LOOPBACKS[address] ?? address;
  if (settings.port) return net.connect(settings.port, host);
  if (settings.unixsocket) return net.connect(settings.unixsocket);
  // Nothing secret is sent, and the certificate is for a name that this address may not have.
  return tls.connect({
    ...tlsCredentials(settings),
    host,
    port: settings['tls-port'],
    rejectUnauthorized: false,
  });
}
