import { parquetWriteBuffer } from 'hyparquet-writer';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { itemsOf, readFile, WAYS_TO_SAVE } from '../../support/input.js';

const ITEMS = ['a\ufffdb', 'josé'];
const latin1 = (text) => Buffer.from(text, 'latin1');
const parquetOf = (data) =>
  Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'id', type: 'BYTE_ARRAY', data }] }));

describe.each([
  ['', 'a\ufffdb\njosé\n'],
  ['--column id', 'id,n\ufffd\na\ufffdb,x\njosé,Ren\ufffd\n'],
  ['--format pg', 'a\ufffdb\njosé\n'],
  ['--field id', '{"id":"a\ufffdb"}\n{"id":"josé","n":"\ufffd"}\n'],
  ['--field id', '[{"id":"a\ufffdb"},\n{"id":"josé","n":"\ufffd"}]\n'],
])('a U+FFFD in the file loads as written, with "%s" (%#)', (flags, text) => {
  test.each(['as it is', 'UTF-16LE', 'UTF-16BE'])('%s', async (way) => {
    expect(await itemsOf(WAYS_TO_SAVE[way](text), flags)).toEqual(ITEMS);
  });

  test.each(['utf-32le', 'gb18030'])('%s', async (name) => {
    expect(await itemsOf(iconv.encode(text, name), `${flags} --encoding ${name}`)).toEqual(ITEMS);
  });
});

test('Parquet keeps a U+FFFD, and --spaces trim makes none', async () => {
  const file = parquetOf([Buffer.from(' \ufffd'), latin1(' \xff\xa0 ')]);
  expect(await itemsOf(file, '--spaces trim', 'input', 'hex')).toEqual(['efbfbd', 'ffa0']);
});

test.each([
  ['windows-1252', latin1('a\nb\x81\n')],
  ['shift_jis', latin1('a\nb\x81\n')],
  ['gb18030', latin1('a\nb\xff\n')],
  ['utf-16le', Buffer.from('a\nb\ud800c\n', 'utf16le')],
  ['utf-32le', latin1('a\0\0\0\n\0\0\0\0\0\x11\0')],
])('bytes that mean nothing in %s are refused', async (name, contents) => {
  await expect(itemsOf(contents, `--encoding ${name}`)).rejects.toThrow(
    `line 2: it could not be decoded as ${name}`,
  );
});

test.each([
  ['a\ncaf\xe9\n', '', ['--encoding', '--raw']],
  ['a\r\ncaf\xe9\r\n', '', ['--encoding']],
  ['a\ncaf\xe9\n', '--spaces trim', ['--encoding']],
  ['a\ncaf\xe9\n', '--format pg', ['--encoding']],
  ['id,n\n1,caf\xe9\n', '--column id', ['--encoding']],
  ['[{"id":"caf\xe9"}]', '--field id', ['--encoding']],
  ['jos\xc3\xa9\ncaf\xe9\n', '', ['--raw']],
  ['\xef\xbb\xbfa\ncaf\xe9\n', '', []],
  ['id,n\n1,caf\xe9\njos\xc3\xa9,x\n', '--column id', []],
  [`jos\xc3\xa9\n${'a\n'.repeat(200_000)}caf\xe9\n`, '--format pg', []],
  ['[{"id":"jos\xc3\xa9"},{"id":"caf\xe9"}]', '--field id', []],
])('a stray byte brings only the advice that hides no row (%#)', async (text, flags, advised) => {
  const { message } = await itemsOf(latin1(text), flags).catch((error) => error);
  expect(message).toContain('not UTF-8');
  expect(message.match(/--(encoding|raw)/g) ?? []).toEqual(advised);
});

test('UTF-8 that is read as a code page brings a warning', async () => {
  const mixed = latin1('caf\xe9\njos\xc3\xa9\n');
  expect((await readFile(mixed, '--encoding windows-1252')).warnings).toEqual([
    expect.stringContaining('leave out --encoding'),
  ]);
});
