// Advice must work beside the options in use, or say which of them to leave out.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { itemsOf, readFile } from '../../support/input.js';
import { fixture } from '../../support/server.js';

const PARQUET = fs.readFileSync(fixture('inputs/types.parquet'));

const messageOf = (...args) =>
  readFile(...args).then(
    ({ warnings }) => warnings.join(),
    (error) => error.message,
  );

/** The flags of someone who does as told. A later flag overrules an earlier one. */
function following(flags, advice, filledIn) {
  const [added, dropped = ''] = advice.split(' without ');
  const kept = flags.split(/ (?=--)/).filter((flag) => !dropped.includes(flag.split(' ')[0]));
  return `${kept.join(' ')} ${filledIn ?? added.replaceAll("'", '')}`;
}

test.each([
  ['a,b\n', '--no-header --quotes none', '--format lines without --no-header or --quotes', ['a,b']],
  ['a,b\n', '--no-header', 'a number from 1 to 2', ['b'], '--column 2'],
  [
    '{"id":1}\n',
    '--column 1 --no-header',
    '--field without --column or --no-header',
    ['1'],
    '--field id',
  ],
  ['{"id":1}\n', '--comment #', '--field NAME without --comment', ['1'], '--field id'],
  [
    'id,n\n1,2\n',
    '--field id --skip-missing',
    '--column without --field or --skip-missing',
    ['1'],
    '--column id',
  ],
  ['["a","b"]\n', '--comment #', '--format json without --comment', ['a', 'b']],
  ['n\tid\n1\ta\\tb\n', '--column id --quotes none', '--format pg without --quotes', ['a\tb']],
  ['CORP\\svc\n', '--format pg', '--format lines', ['CORP\\svc']],
  ['CORP\\svc\n', '--format pg --no-header', '--format lines without --no-header', ['CORP\\svc']],
  ['1\tCORP\\svc\n', '--format pg --no-header --column 2', '--format tsv', ['CORP\\svc']],
  ['id:n\n1:a\n', '--column id', '--delimiter', ['1'], '--delimiter :'],
  [
    '#\n::1 a\n::1 b\n',
    '',
    "--delimiter whitespace --no-header --column 2 --comment '#'",
    ['a', 'b'],
  ],
  [PARQUET, '--no-header', 'take without --no-header', ['true', 'false'], '--column flag'],
  [
    PARQUET,
    '--no-header --column 1',
    'one without --no-header',
    ['true', 'false'],
    '--column flag',
  ],
])('case %# can be followed', async (contents, flags, advice, items, filledIn) => {
  const name = flags.includes('--field') ? 'a.csv' : 'input';
  expect(await messageOf(contents, flags, name)).toContain(advice);
  expect(await itemsOf(contents, following(flags, advice, filledIn), name)).toEqual(items);
});

test('whole lines are not advised for JSON whose records are not lines', async () => {
  expect(await messageOf('[\n{"id":1},\n{"id":2}\n]\n')).not.toContain('--format lines');
});

test('the advice for jq quotes an odd key', async () => {
  expect(await messageOf('{"my-list":[{"id":1}]}', '', 'a.json')).toContain(`'.["my-list"][]'`);
});

const zipOf = (member) => `${'PK\x03\x04'.padEnd(30, '\0')}${member}`;

test.each([
  ['a.xlsx', zipOf('other')],
  ['input', zipOf('[Content_Types].xml')],
  ['input', zipOf('mimetypeapplication/vnd.oasis.opendocument.spreadsheet')],
  ['input', Buffer.from('d0cf11e0a1b11ae1', 'hex')],
  ['a.xls', '<html>\n<table>\n'],
  ['a.fods', '<?xml version="1.0"?>\n<office:document>\n'],
  ['a.xml', '<?xml version="1.0"?>\n<?mso-application progid="Excel.Sheet"?>\n'],
])('a spreadsheet in %s is to be saved as CSV (%#)', async (name, contents) => {
  const message = await messageOf(contents, '--column id', name);
  expect(message).toContain('is a spreadsheet: save it as CSV');
  expect(message).not.toMatch(/unzip|xmllint/);
});

test("a table in plain text loads under a workbook's name", async () => {
  expect(await itemsOf('id\tn\n1\ta\n', '--column id', 'a.xls')).toEqual(['1']);
});
