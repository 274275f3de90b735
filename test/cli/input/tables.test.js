import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { itemsOf, readFile } from '../../support/input.js';

test.each([
  ['semicolons', 'name;id\nx,y;007\nz;a b\n'],
  ['tabs', 'id\tname\n007\tx\\\\y\na b\ty\n'],
  ['quoted cells', '"name","id"\n"say ""hi""\nthere","007"\n"","a b"\n'],
  ['a title', 'Export of "users, 2026\n\nname,id\nx,007\ny,a b\n'],
  ['an underlined title', 'Users\n-----\nname,id\nx,007\ny,a b\n'],
  ['a title with a comma', 'All users, sorted\nname,id\nx,007\ny,a b\n'],
  ['a title padded with commas', 'Users,\nname,id\nx,007\ny,a b\n'],
  ['notes above it', 'Exported,2026-01-01\nBy:,admin\nname,id\nx,007\ny,a b\n'],
  ['a company as its title', 'Acme, Inc.\nname,id\nx,007\ny,a b\n'],
  ['a note with a gap', 'By,Ann,\nn,name,id\n1,x,007\n2,y,a b\n'],
  ['groups of columns', ',User,User\nn,name,id\n1,x,007\n2,y,a b\n'],
  ['notes set apart', 'Report,Users\n\nname,id\nx,007\ny,a b\n'],
  ["a title that is the column's name", 'ID\nname,id\nx,007\ny,a b\n'],
  ["Excel's sep line", 'sep=;\nid;name\n007;x\na b;y\n'],
  ['another letter case', 'Name, ID \nx, 007\ny, "a b"\n'],
  ['empty rows and cells', 'name,id,\nx,007,\n,,\nz,,\ny,a b,\n'],
  ['one column', 'id\n="007"\na b\n'],
  ['one column and a title', 'Users\nid\n007\na b\n'],
  ["psql's footer", 'name|id\nx|007\ny|a b\n(2 rows)\n'],
  ['quotes inside other cells', 'name,id\n12" single,007\n"Weird Al" Yankovic,a b\n'],
  ['prose in a cell', 'id,note\n007,"Hello, you\nYes, me\nBye, then"\na b,x\n'],
  ['an address in a cell', 'id,note\n007,"1 Main St\nTown,State"\na b,x\n'],
])('a table with %s', async (_, text) => {
  expect(await itemsOf(text, '--column id')).toEqual(['007', 'a b']);
});

test.each([
  ['a,id\n1," x"\n', '--column id', [' x']],
  ['a,id\r\n1,"x\r\ny\rz\n"\r\n', '--column id', ['x\r\ny\rz\n']],
  ['1;a\n2;b\n', '--no-header --column 2', ['a', 'b']],
  ['"a"\n"b,c"\n', '--no-header', ['a', 'b,c']],
  ['#x\nid→n\n1→a\n#2→b\n', '--delimiter → --comment # --column id', ['1']],
  ['1|"a\n2|b"\n', '--delimiter | --quotes none --no-header --column 2', ['"a', 'b"']],
  ['id,n\n1,"a\n2,b"\n', '--quotes trust --column n', ['a\n2,b']],
  [' ip   name\n 1 \t a\n', '--delimiter whitespace --column name', ['a']],
  ['id\tn\n1\tCORP\\svc\n', '--column n', ['CORP\\svc']],
  ['id\tn\n1\ta\\tb\n', '--format tsv --column n', ['a\\tb']],
  [
    'a\\tb\\\\n\n\\N\n\\\\N\n "c" \n\\303\\xa9\n\\.\n',
    '--format pg',
    ['a\tb\\n', '\\N', ' "c" ', 'é'],
  ],
  ['1\ta\\\nb\\\tc\n2\td\re\\0\n', '--format pg --no-header --column 2', ['a\nb\tc', 'd\re\0']],
  ['', '--format pg', []],
  [',city\n0,paris\n1,City\n', '--column city', ['paris', 'City']],
])('%j with %s', async (text, flags, items) => {
  expect(await itemsOf(text, flags)).toEqual(items);
});

test.each([
  ['name,key\nx,1\n', /no column "id".*"name", "key"/],
  ['user_id,country\nu1,ID\nu2,DE\n', /no column "id".*line 2.*"user_id"/],
  ['Users\n\nuser_id,language\nu1,en\nu2,id\n', /no column "id".*"user_id"/],
  ['user_id,country\n\nu1,ID\n\nu2,DE\n', /no column "id"/],
  ['1,US\n2,ID\n3,DE\n', /no column "id"/],
  ['country\nUS\nID\nDE\n', /no column "id"/],
  ['n,id\n1,a@b\nid,n\nc@d,2\n', /line 3: the header comes again/],
  ['id\tt\tn\n1\t"a\n2\tb\n3\t12"\tx\n', /line 2: .*look like rows/],
  ['\n', /is empty/],
  ['{"id":1}\n', /--field/],
  ['id,id\n1,2\n', /line 1: 2 columns are named/],
  ['t\nname,id\n"a\nb",1\nx,y,2\n', /line 5: the row has 3 cells/],
  ['name,id\nx\n', /line 2: the row has 1 cell/],
  ['name,id\nx,1\n"y,2\nz,3\n', /line 3: a quote is opened and never closed/],
  ['id,name\n1,"a\n2,"b" c\n', /line 2: a quote is opened, and the next one/],
  ['id,name\n1,"a\n2,b"\n', /line 2: .*look like rows.*--quotes/],
  ['name,id\n"a,1\nb",2\n', /line 2: .*look like rows/],
  ['id,a,b\n1,"x,y\n2,x,y\n3,x,12"\n', /line 2: .*look like rows/],
  ['n,id\n1,"say \\"hi\\""\n', /line 2: .*not doubled/],
  ['n\tid\n1\ta\\nb\n', /line 2: .*--format pg/],
])('%j is refused', async (text, message) => {
  await expect(itemsOf(text, '--column id')).rejects.toThrow(message);
});

test.each([
  ['CORP\\svc\n', '--format pg', /no escape.*--format tsv/],
  ['"id"\n"a"\n', '--format pg --column id', /in quotes.*--format tsv/],
  ['a\\012\n', '--format pg', /octal/],
  ['a\nb\\', '--format pg', /line 2: the file ends inside/],
  ['1\ta\n', '--format pg', /--column/],
  ['a,b|c\nd,e|f\n', '--no-header --column 1', /--delimiter/],
  ['a,b\n', '--no-header --column 3', /line 1: .*column 3 is wanted/],
])('%j with %s is refused', async (text, flags, message) => {
  await expect(itemsOf(text, flags)).rejects.toThrow(message);
});

test.each([
  ['id,a,b\n1,x\n2,y\n', '--column id', ['1', '2'], /line 2: the row has 2 cells/],
  [
    '1 a\n2 b c\n3 d\n',
    '--delimiter whitespace --no-header --column 2',
    ['a', 'b', 'd'],
    /line 2: .*3 cells/,
  ],
  ['1,a@b\n2,c@d\n', '--column 1', ['2'], /line 1: .*--no-header/],
  ['Sorted by,id\n\nid,name\n7,x\n', '--column id', ['name', 'x'], /line 3: this may be a header/],
  ['::1 a b\n', '--delimiter whitespace --no-header --column 2', ['a'], /several names/],
  ['id\n"a\nb"\n', '--column id', ['a\nb'], /line 2: .*one item/],
  ['n,id\n1,"Al" Y\n', '--column id', ['"Al" Y'], /line 2: .*as written/],
  ['n\tid\n1\tAnn\n2\t"Bob"\n', '--column id', ['Ann', 'Bob'], /line 3: .*--quotes none/],
])('%j with %s gives one warning', async (text, flags, items, warning) => {
  expect(await readFile(text, flags)).toEqual({
    items,
    warnings: [expect.stringMatching(warning)],
  });
});

test('well-formed CSV is read as csv-parse reads it', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'ab", ;é', '\n', '\r\n'), maxLength: 6 });
  const written = fc
    .tuple(cell, fc.boolean())
    .map(([text, quotes]) =>
      quotes || /[", \n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text,
    );
  const rows = fc.array(fc.tuple(written, written, written), { maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(
      rows,
      fc.constantFrom('\n', '\r\n'),
      fc.nat(2),
      async (cells, lineEnd, column) => {
        const text = [['x', 'y', 'z'], ...cells].join(lineEnd) + lineEnd;
        const expected = parse(text, { from: 2 }).map((row) => row[column]);
        expect(await itemsOf(text, `--quotes trust --column ${'xyz'[column]}`)).toEqual(
          expected.filter(Boolean),
        );
      },
    ),
  );
});

test('any values come back from the pg format', async () => {
  const value = fc.string({ unit: fc.constantFrom(...'aN."\\\t\n\r é'), minLength: 1 });
  const escaped = (text) => JSON.stringify(text).slice(1, -1).replaceAll('\\"', '"');
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(value, value)), async (rows) => {
      const text = rows.map((row) => `${row.map(escaped).join('\t')}\n`).join('');
      expect(await itemsOf(text, '--format pg --no-header --column 2')).toEqual(
        rows.map(([, second]) => second),
      );
    }),
  );
});

test('a name that ends in .csv does not settle a doubtful delimiter', async () => {
  await expect(itemsOf('a;1,5\nb;2,5\n', '--no-header --column 1', 'a.csv')).rejects.toThrow(
    '--delimiter',
  );
});
