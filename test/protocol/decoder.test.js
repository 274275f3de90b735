import fc from 'fast-check';
import Resp from 'respjs';
import { describe, expect, test } from 'vitest';
import { Decoder } from '../../protocol/decoder.ts';
import { ProtocolError } from '../../protocol/errors.ts';
import { encode } from '../support/client.js';

/** Feeds the text in pieces through one reused buffer, as a socket does. Returns the commands. */
function decode(text, sizes = [text.length], { merges = false, authenticated = true } = {}) {
  const decoder = Object.assign(new Decoder(), { authenticated });
  const { request } = decoder;
  const shared = Buffer.alloc(Math.max(...sizes));
  const commands = [];
  for (let at = 0, piece = 0; at < text.length; piece++) {
    const length = shared.write(text.slice(at, at + sizes[piece % sizes.length]), 'latin1');
    at += length;
    decoder.feed(shared, length);
    while (decoder.next()) {
      const fixed = request.count - 1;
      if (merges && fixed > 0) decoder.mergeFollowingCalls();
      const texts = request.texts(0);
      commands.push(...texts.slice(fixed).map((last) => [...texts.slice(0, fixed), last]));
    }
    decoder.retain();
    shared.fill(0, 0, length);
  }
  return commands;
}

/** The commands, or the protocol error's message. */
function outcome(...args) {
  try {
    return decode(...args);
  } catch (error) {
    expect(error).toBeInstanceOf(ProtocolError);
    return error.message;
  }
}

const pieceSizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });

describe.each([
  ['whole', undefined],
  ['byte by byte', [1]],
])('%s', (_, sizes) => {
  test.each([
    ['*2\r\n$4\r\nECHO\r\n$0\r\n\r\n', [['ECHO', '']]],
    ['*1\r\n$4\r\n\r\n\r\n\r\n', [['\r\n\r\n']]],
    ['*0\r\n*-1\r\n\r\n  \nPING\n', [['PING']]],
    ['a  b\tc\r\n', [['a', 'b', 'c']]],
    [
      `x "a b\\n\\x41\\q" 'it\\'s \\n' pre"fix" ""\r\n`,
      [['x', 'a b\nAq', "it's \\n", 'prefix', '']],
    ],
    ['caf\xc3\xa0 \xa0\n', [['caf\xc3\xa0', '\xa0']]],
    ['*2\r\n$1\r\na\r\n$1\r\n', []],
  ])('decodes %j', (text, commands) => {
    expect(decode(text, sizes)).toEqual(commands);
  });

  test.each([
    ['*x\r\n', 'invalid multibulk length'],
    ['*+1\r\n', 'invalid multibulk length'],
    ['*16000001\r\n', 'invalid multibulk length'],
    ['*1\r\n$A\r\n', 'invalid bulk length'],
    ['*1\r\n$-1\r\n', 'invalid bulk length'],
    ['*1\r\n$01\r\na\r\n', 'invalid bulk length'],
    ['*1\r\n$536870913\r\n', 'invalid bulk length'],
    ['*1\r\n:1\r\n', "expected '$', got ':'"],
    ['*1\r\n$1\r\nabc\r\n', 'invalid CRLF in request'],
    ['"open\r\n', 'unbalanced quotes in request'],
    ['"a"b\r\n', 'unbalanced quotes in request'],
    ['x'.repeat(65_537), 'too big inline request'],
    [`*${'1'.repeat(65_537)}`, 'too big mbulk count string'],
    [`*1\r\n$${'1'.repeat(65_537)}`, 'too big bulk count string'],
  ])('refuses case %#', (text, message) => {
    expect(() => decode(text, sizes)).toThrow(message);
  });

  test.each([
    ['*11\r\n', 'unauthenticated multibulk length'],
    [encode(['x'.repeat(16_385)]), 'unauthenticated bulk length'],
  ])('before AUTH, refuses case %#', (text, message) => {
    expect(() => decode(text, sizes, { authenticated: false })).toThrow(message);
    expect(() => decode(text, sizes)).not.toThrow();
  });
});

test('reads back what respjs encodes, however it is cut, with and without merging calls', () => {
  const argument = fc.oneof(
    fc.constantFrom('BF.ADD', 'k', 'j'),
    fc.uint8Array({ maxLength: 120 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
  );
  const command = fc.oneof(
    fc.array(argument, { minLength: 1, maxLength: 40 }),
    fc.tuple(fc.constant('BF.ADD'), fc.constantFrom('k', 'j'), argument),
  );
  fc.assert(
    fc.property(
      fc.array(command, { maxLength: 30 }),
      pieceSizes,
      fc.boolean(),
      (commands, sizes, merges) => {
        const frames = commands.map((args) =>
          Resp.encodeArray(args.map((text) => Resp.encodeBufBulk(Buffer.from(text, 'latin1')))),
        );
        const text = Buffer.concat(frames).toString('latin1');
        expect(decode(text, sizes, { merges })).toEqual(commands);
        expect(decode(text, [text.length || 1], { merges })).toEqual(commands);
      },
    ),
  );
});

test('only commands that differ in nothing but their last argument are merged', () => {
  const decoder = new Decoder();
  decoder.feed(
    Buffer.from(
      [
        ['A', 'k', '1'],
        ['A', 'k', '22'],
        ['A', 'j', '3'],
      ]
        .map(encode)
        .join(''),
    ),
  );
  decoder.next();
  decoder.mergeFollowingCalls();
  expect(decoder.request.calls).toBe(2);
  expect(decoder.request.texts(0)).toEqual(['A', 'k', '1', '22']);
});

test('arbitrary input decodes, or fails, the same way however it is cut', () => {
  const token = fc.oneof(
    fc.constantFrom('*', '$', '\r\n', '\r', '\n', '1', '2', '0', '-', '"', '*1\r\n', '$1\r\n'),
    fc.string({ maxLength: 2 }),
  );
  fc.assert(
    fc.property(fc.array(token, { minLength: 1, maxLength: 25 }), pieceSizes, (tokens, sizes) => {
      const text = `${tokens.join('')}\n`;
      expect(outcome(text, sizes)).toEqual(outcome(text));
    }),
    { numRuns: 2000 },
  );
});

test.each([1, 9, 10, 99, 100, 999, 1000])(
  'among items of %i bytes, damage to any framing byte is seen',
  (length) => {
    const items = [...'abcdef'].map((letter) => letter.repeat(length));
    const list = encode(['BF.MADD', 'k', ...items]);
    const run = items.map((item) => encode(['BF.ADD', 'k', item])).join('');
    expect(decode(list)).toEqual([['BF.MADD', 'k', ...items]]);
    for (const text of [list, run]) {
      for (const { index } of text.matchAll(/[^a-f]/g)) {
        const damaged = `${text.slice(0, index)}2${text.slice(index + 1)}`;
        // Small pieces never hold two items, so no fast path applies to them.
        expect(outcome(damaged, undefined, { merges: true }), `byte ${index}`).toEqual(
          outcome(damaged, [length + 5]),
        );
      }
    }
  },
);

test('merging stops at a key that differs in any one bit, even among zeros', () => {
  const zeros = '\0'.repeat(24);
  for (let bit = 0; bit < 8 * zeros.length; bit++) {
    const key = Buffer.from(zeros);
    key[bit >> 3] = 1 << (bit & 7);
    const commands = [zeros, key.toString('latin1')].map((name) => ['BF.ADD', name, 'x']);
    expect(decode(commands.map(encode).join(''), undefined, { merges: true })).toEqual(commands);
  }
});

test('a declared length allocates nothing until its bytes arrive', () => {
  const before = process.memoryUsage().arrayBuffers;
  const decoders = Array.from({ length: 20 }, () => new Decoder());
  for (const decoder of decoders) {
    decoder.feed(Buffer.from('*16000000\r\n$536870912\r\nx'));
    expect(decoder.next()).toBe(false);
    decoder.retain();
  }
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(1e6);
});
