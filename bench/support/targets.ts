import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { generate } from 'selfsigned';

export const PROGRAM = fileURLToPath(new URL('../../../dist/bloomery.js', import.meta.url));
const FLOOR = fileURLToPath(new URL('./floor.js', import.meta.url));
export const NO_PERSISTENCE = ['--save', '', '--appendonly', 'no'];

/** Puts this process, the load generator, on core 1. Servers then start on core 0. */
export const isPinned =
  os.availableParallelism() > 1 &&
  spawnSync('taskset', ['-a', '-p', '-c', '1', String(process.pid)]).status === 0;

const cleanUps: (() => unknown)[] = [];
process.on('SIGINT', () => process.exit(1)).on('SIGTERM', () => process.exit(1));
process.on('exit', () => {
  for (const cleanUp of cleanUps.reverse()) cleanUp();
});

export function atExit(cleanUp: () => unknown): void {
  cleanUps.push(cleanUp);
}

/** A server under measurement. */
export class Target {
  /** 0 if it has none. */
  tlsPort = 0;
  private readonly control: Redis;

  constructor(
    readonly host: string,
    readonly port: number,
    private readonly kill: () => Promise<unknown> = async () => {},
  ) {
    this.control = new Redis({
      host,
      port,
      protocol: 2,
      lazyConnect: true,
      enableReadyCheck: false,
      disableClientInfo: true,
      retryStrategy: () => null,
    });
  }

  call(line: string, ...more: (string | number | Buffer)[]): Promise<unknown> {
    const [name, ...args] = line.split(' ');
    return this.control.call(name, ...args, ...more);
  }

  callForBytes(line: string): Promise<Buffer> {
    const [name, ...args] = line.split(' ');
    return this.control.callBuffer(name, ...args) as Promise<Buffer>;
  }

  async info(section: string, field: string): Promise<number> {
    return Number(
      new RegExp(`${field}:(\\S+)`).exec(String(await this.call('INFO', section)))?.[1],
    );
  }

  /** User and system time, of all its threads. */
  async cpuSeconds(): Promise<number> {
    return (await this.info('cpu', 'used_cpu_sys')) + (await this.info('cpu', 'used_cpu_user'));
  }

  residentBytes(): Promise<number> {
    return this.info('memory', 'used_memory_rss');
  }

  async stop(): Promise<void> {
    this.control.disconnect();
    await this.kill();
  }
}

export function scratchDirectory(): string {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'bloomery-bench-'));
  atExit(() => fs.rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Resolves when the server gives its first reply, which may be LOADING. */
export function startBloomery(
  flags: readonly string[],
  directory = scratchDirectory(),
  cores = '0',
): Promise<Target> {
  return start(cores, (port) => [PROGRAM, '--port', String(port), '--dir', directory, ...flags]);
}

/** The same as `startBloomery`, with a TLS port too. */
export async function startWithTls(flags: readonly string[]): Promise<Target> {
  const [directory, tlsPort] = [scratchDirectory(), await freePort()];
  const pem = await generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    algorithm: 'sha256',
  });
  const file = path.join(directory, 'tls.pem');
  fs.writeFileSync(file, `${pem.cert}\n${pem.private}`);
  const tlsFlags = [
    '--tls-port',
    String(tlsPort),
    '--tls-auth-clients',
    'no',
    '--tls-cert-file',
    file,
    '--tls-key-file',
    file,
  ];
  return Object.assign(await startBloomery([...flags, ...tlsFlags], directory), { tlsPort });
}

export function startFloor(): Promise<Target> {
  return start('0', (port) => [FLOOR, String(port)]);
}

/** The command line that runs Node with these arguments. */
export function onCores(cores: string, args: readonly string[]): string[] {
  return [...(isPinned ? ['taskset', '-c', cores] : []), process.execPath, ...args];
}

async function start(cores: string, argsFor: (port: number) => string[]): Promise<Target> {
  const port = await freePort();
  const [command, ...args] = onCores(cores, argsFor(port));
  const child = spawn(command, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  atExit(() => child.kill('SIGKILL'));
  while (!(await replies(port))) {
    if (child.exitCode !== null) throw new Error('the server did not start');
    await sleep(2);
  }
  return new Target('127.0.0.1', port, async () => child.kill('SIGKILL') && once(child, 'exit'));
}

async function replies(port: number): Promise<boolean> {
  const socket = net.connect(port, '127.0.0.1');
  socket.write('*2\r\n$4\r\nINFO\r\n$3\r\ncpu\r\n');
  const hasReplied = await once(socket, 'data').then(Boolean, () => false);
  socket.destroy();
  return hasReplied;
}

async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as net.AddressInfo;
  await once(server.close(), 'close');
  return port;
}
