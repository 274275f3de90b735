import fc from 'fast-check';
import Parser from 'redis-parser';
import { expect, test } from 'vitest';
import { formatGeneral, parseDouble, parseInt64 } from '../../protocol/numbers.ts';
import { quote, splitTokens } from '../../protocol/quoting.ts';
import { Double, ReplyWriter, Status } from '../../protocol/reply-writer.ts';

function written(protocol, write) {
  const writer = Object.assign(new ReplyWriter(), { protocol });
  write(writer);
  return writer.view().toString('latin1');
}

test('redis-parser reads back any RESP2 value', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { depthSize: 'small' },
      fc.integer(),
      fc.constant(null),
      fc.uint8Array({ maxLength: 600 }).map(Buffer.from),
      fc.array(tie('value')),
    ),
  }));
  fc.assert(
    fc.property(value, (sent) => {
      const replies = [];
      const parser = new Parser({
        returnBuffers: true,
        returnReply: (reply) => replies.push(reply),
        returnError: expect.fail,
      });
      parser.execute(
        Buffer.from(
          written(2, (writer) => writer.value(sent)),
          'latin1',
        ),
      );
      expect(replies).toEqual([sent]);
    }),
  );
});

test('each protocol has its own maps, sets, doubles, nulls and booleans', () => {
  const write = (writer) => {
    writer.value({
      a: new Set([new Status('s')]),
      skipped: undefined,
      b: new Double(0.5),
      c: null,
    });
    writer.booleans(Uint8Array.of(9, 2, 1, 0), 1, 4, 2);
  };
  expect(written(2, write)).toBe(
    '*6\r\n$1\r\na\r\n*1\r\n+s\r\n$1\r\nb\r\n$3\r\n0.5\r\n$1\r\nc\r\n$-1\r\n:1\r\n:0\r\n:0\r\n',
  );
  expect(written(3, write)).toBe(
    '%3\r\n$1\r\na\r\n~1\r\n+s\r\n$1\r\nb\r\n,0.5\r\n$1\r\nc\r\n_\r\n#t\r\n#f\r\n#f\r\n',
  );
});

test('nothing in an error can end its line', () => {
  expect(written(2, (writer) => writer.error('ERR a\r\n+OK\u010d\u010a'))).toBe(
    '-ERR a  +OK  \r\n',
  );
});

test('quoting any bytes gives one printable token that parses back to them', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      const text = Buffer.from(bytes).toString('latin1');
      expect(quote(text)).toMatch(/^[ -~]+$/);
      expect(splitTokens(quote(text))).toEqual([text]);
    }),
  );
});

test('numbers parse as in Redis', () => {
  expect(['0', '-7', '9223372036854775807'].map(parseInt64)).toEqual([0n, -7n, 2n ** 63n - 1n]);
  for (const text of ['', '+1', '01', '-0', '1e3', ' 1', '1.0', '9223372036854775808'])
    expect(parseInt64(text)).toBeUndefined();
  expect(['.5', '+1e-2', '1.', 'INF', '-infinity'].map(parseDouble)).toEqual([
    0.5,
    0.01,
    1,
    Infinity,
    -Infinity,
  ]);
  for (const text of ['', 'nan', '0x1', '1e', ' 1', '1 ', '.'])
    expect(parseDouble(text)).toBeUndefined();
});

test.each([
  [0.005, '0.005'],
  [0.0001, '0.0001'],
  [0.00005, '5e-05'],
  [6.172835e-6, '6.17284e-06'],
  [2 ** -9, '0.00195312'],
  [5e-324, '4.94066e-324'],
])('%d prints as C prints it', (value, text) => {
  expect(formatGeneral(value)).toBe(text);
});
