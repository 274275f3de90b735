import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';

export function encode(args) {
  const texts = args.map((argument) =>
    argument instanceof Uint8Array ? Buffer.from(argument).toString('latin1') : String(argument),
  );
  return `*${texts.length}\r\n${texts.map((text) => `$${text.length}\r\n${text}\r\n`).join('')}`;
}

/** Reads one reply of either protocol. Returns undefined if it has not all arrived. */
function readReply(text, start) {
  const lineEnd = text.indexOf('\r\n', start);
  if (lineEnd < 0) return undefined;
  const [type, line, next] = [text[start], text.slice(start + 1, lineEnd), lineEnd + 2];
  if (type === '_' || (line === '-1' && '$*'.includes(type))) return { value: null, end: next };
  if ('$='.includes(type)) {
    const end = next + Number(line) + 2;
    return end <= text.length ? { value: text.slice(next, end - 2), end } : undefined;
  }
  if (!'*~>%'.includes(type)) {
    const scalars = {
      ':': Number,
      ',': Number,
      '#': () => Number(line === 't'),
      '+': String,
      '-': () => `-${line}`,
    };
    return { value: scalars[type](line), end: next };
  }
  const whole = { value: [], end: next };
  while (whole.value.length < Number(line) * (type === '%' ? 2 : 1)) {
    const element = readReply(text, whole.end);
    if (!element) return undefined;
    whole.value.push(element.value);
    whole.end = element.end;
  }
  return whole;
}

/**
 * A minimal client that exposes raw replies. Strings are latin1, and an error is its text with the
 * leading "-".
 */
export class Client {
  #text = '';
  #replies = [];
  #waiting = [];

  constructor(socket, clean = (text) => text) {
    this.socket = socket.setEncoding('latin1').on('error', () => {});
    socket.on('data', (chunk) => this.#receive(clean(chunk)));
    this.closed = new Promise((resolve) => socket.once('close', resolve)).then(() => {
      for (const { reject } of this.#waiting.splice(0)) reject(new Error('connection closed'));
    });
  }

  #receive(chunk) {
    this.#text += chunk;
    if (!chunk.endsWith('\n')) return;
    let start = 0;
    for (let reply = readReply(this.#text, 0); reply; reply = readReply(this.#text, start)) {
      this.#replies.push({ value: reply.value, raw: this.#text.slice(start, reply.end) });
      start = reply.end;
    }
    this.#text = this.#text.slice(start);
    const ready = Math.min(this.#replies.length, this.#waiting.length);
    const replies = this.#replies.splice(0, ready);
    for (const [index, { resolve }] of this.#waiting.splice(0, ready).entries())
      resolve(replies[index]);
  }

  #next() {
    if (this.#replies.length > 0) return Promise.resolve(this.#replies.shift());
    if (this.socket.destroyed) return Promise.reject(new Error('connection closed'));
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  write(text) {
    this.socket.write(text, 'latin1');
  }

  async read() {
    return (await this.#next()).value;
  }

  /** The bytes of the reply. */
  async raw(args) {
    this.write(encode(args));
    return (await this.#next()).raw;
  }

  /** `line` is split at spaces, so `call('BF.ADD k', item)` sends three arguments. */
  call(line, ...more) {
    this.write(encode([...line.split(' '), ...more.flat()]));
    return this.read();
  }

  /** Sends the commands in one write. */
  pipeline(commands) {
    this.write(
      commands
        .map((command) => encode(typeof command === 'string' ? command.split(' ') : command))
        .join(''),
    );
    return Promise.all(commands.map(() => this.read()));
  }

  /** A reply of names and values, as an object. */
  async map(line, ...more) {
    const flat = await this.call(line, ...more);
    if (!Array.isArray(flat)) throw new Error(`${line} replied ${flat}`);
    return Object.fromEntries(
      flat.flatMap((name, index) => (index % 2 ? [] : [[name, flat[index + 1]]])),
    );
  }

  async info(section = 'all') {
    const lines = (await this.call('INFO', section)).split('\r\n');
    return Object.fromEntries(lines.map((line) => line.split(/:(.*)/s, 2)));
  }
}

/** Connects to a loopback port, or as `net.connect` would. Closes when the test ends. */
export async function connect(target) {
  const socket = net.connect(
    typeof target === 'number' ? { port: target, host: '127.0.0.1', noDelay: true } : target,
  );
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return new Client(socket);
}
