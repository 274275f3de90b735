// Asks real databases which values are equal. A filter that is given one must not say 0 for another.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { BloomFilter, CuckooFilter } from '../../index.ts';
import { spawnMariadb, spawnPostgres } from '../support/databases.js';
import { run } from '../support/process.js';
import { range, seeded } from '../support/random.js';

const { pick, below } = seeded(Number(process.env.EQUALITY_SEED ?? 32));

const CHARACTERS = range(0x10ffff, (code) => code + 1)
  .filter((code) => code < 0xd800 || code > 0xdfff)
  .map((code) => String.fromCodePoint(code));
const spellingsOf = (text) => [
  text.normalize('NFKD'),
  text.normalize('NFC'),
  text.toUpperCase(),
  text.toLowerCase(),
];

/** Pieces that expand, contract, vanish or change places in some collation. */
const PIECES = [
  ...'sSßẞſaæeœolL·ŀiIıİιͅσςиЙ\u0306\u0301\u0307\u00ad\u200b\u00a0 \tเแกาําྲཱྀ한ᄒ\u1161\u11abｶﾞがーء اٴٵﷺ𝐚😀\ufffd½1⁄2',
];
const PHRASES = ['صلى الله', ' عليه وسلم', 'ss', 'ae', 'tz', 'ts'];

/** Every character, what it may expand to, and short texts of which many are equal. */
const TEXTS = [
  ...new Set([
    ...CHARACTERS,
    ...CHARACTERS.filter((text) => /\P{C}/u.test(text)).flatMap(spellingsOf),
    ...range(26 * 26, (at) => String.fromCharCode(97 + (at % 26), 97 + Math.floor(at / 26))),
    ...range(40_000, () =>
      range(1 + below(4), () => pick(below(10) ? PIECES : PHRASES)).join(''),
    ).flatMap((text) => [text, ...spellingsOf(text)]),
  ]),
];

/** Each group has values that are equal. Returns the pairs for which a filter of one says 0 for the other. */
function hiddenIn(groups, as) {
  const filter = new CuckooFilter({ capacity: 10, error: 1e-8, as });
  const hidden = [];
  for (const group of groups) {
    const inDoubt = filter.hasMany(group);
    const asked = group.filter((_, at) => !inDoubt[at]);
    for (const [index, stored] of asked.length > 0 ? group.entries() : []) {
      // If all are found by the first, and all find one, then each finds each.
      const some = index === 0 ? asked : asked.slice(0, 1);
      filter.add(stored);
      hidden.push(...some.filter((value) => !filter.has(value)).map((value) => [stored, value]));
      filter.delete(stored);
    }
  }
  return hidden;
}

function expectNoneHidden(rows, name, fewestGroups) {
  const groups = rows.map(({ ids }) => ids.split(',').map((id) => TEXTS[id]));
  expect(groups.length, name).toBeGreaterThan(fewestGroups);
  expect(hiddenIn(groups, 'folded').slice(0, 20), name).toEqual([]);
}

const INTEGERS = range(400, () => {
  const value = pick([0n, 7n, -7n, 1000n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)]);
  const digits = (value < 0n ? -value : value) + BigInt(below(8) === 0);
  const space = () => pick(['', '', '', ' ', '\t\n', '\v\f\r', '\u00a0']);
  return `${space()}${value < 0n ? '-' : pick(['', '+', '-'])}${'0'.repeat(pick([0, 1, 90]))}${digits}${pick(['', '', '', '.0', 'e0', 'x'])}${space()}`;
});
const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const UUIDS = range(400, () => {
  const hyphen = (at) => (below(at % 4 ? 40 : 3) === 0 && at > 0 ? '-' : '');
  const digits = [...UUID.replaceAll('-', '')]
    .map((digit, at) => hyphen(at) + pick([digit, digit.toUpperCase()]))
    .join('');
  return pick([digits, `{${digits}}`, ` ${digits}`, `${digits}x`]);
});

/** `find(table, value)` gives the rows that equal a value, as text. */
async function expectTypesToMatch(sql, find, uuidType) {
  await sql(`CREATE TABLE numbers (v bigint); CREATE TABLE uuids (v ${uuidType});
    INSERT INTO numbers VALUES (0), (7), (-7), (1000), (9007199254740993), (9223372036854775807), (-9223372036854775808);
    INSERT INTO uuids VALUES ('${UUID}')`);
  for (const [table, as, values] of [
    ['numbers', 'integer', INTEGERS],
    ['uuids', 'uuid', UUIDS],
  ]) {
    const pairs = [];
    for (const asked of values)
      for (const { v } of await find(table, asked).catch(() => [])) pairs.push([v, asked]);
    expect(pairs.length).toBeGreaterThan(uuidType === 'uuid' ? 20 : -1);
    expect(
      pairs.filter(
        ([stored, asked]) => !BloomFilter.build([stored], { as, error: 1e-6 }).has(asked),
      ),
    ).toEqual([]);
  }
}

test('PostgreSQL', { timeout: 400_000 }, async () => {
  const sql = await (await spawnPostgres({ work_mem: '500MB' })).connect();
  await sql(`CREATE EXTENSION citext; CREATE UNLOGGED TABLE texts (v text, id int);
    CREATE COLLATION level1 (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE COLLATION level2 (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`);
  await sql(
    'INSERT INTO texts SELECT v, id - 1 FROM unnest($1::text[]) WITH ORDINALITY t (v, id)',
    [TEXTS],
  );
  for (const equality of [
    'v::citext',
    'lower(v COLLATE "und-x-icu")',
    'v::char(80)',
    'v COLLATE level1',
    'v COLLATE level2',
  ])
    expectNoneHidden(
      await sql(
        `SELECT string_agg(id::text, ',') ids FROM texts GROUP BY ${equality} HAVING count(*) > 1`,
      ),
      equality,
      500,
    );
  await expectTypesToMatch(
    sql,
    (table, value) => sql(`SELECT v::text FROM ${table} WHERE v = $1`, [value]),
    'uuid',
  );
});

test('MariaDB', { timeout: 400_000 }, async () => {
  const sql = await (
    await spawnMariadb({
      'max-allowed-packet': '256M',
      'sort-buffer-size': '512M',
      'group-concat-max-len': 2 ** 26,
    })
  ).connect();
  await sql('CREATE TABLE texts (v varchar(80), id int) ENGINE MyISAM');
  await sql('INSERT INTO texts VALUES ?', [TEXTS.map((text, id) => [text, id])]);
  const newest = process.env.MYSQL_BIN ? '0900_ai_ci' : 'uca1400_ai_ci';
  for (const name of ['bin', 'general_ci', 'unicode_ci', 'unicode_520_ci', newest])
    expectNoneHidden(
      await sql(
        `SELECT GROUP_CONCAT(id) ids FROM texts GROUP BY v COLLATE utf8mb4_${name} HAVING COUNT(*) > 1`,
      ),
      name,
      500,
    );
  const find = (table, value) => sql(`SELECT CAST(v AS CHAR) v FROM ${table} WHERE v = ?`, [value]);
  await expectTypesToMatch(sql, find, process.env.MYSQL_BIN ? 'char(36)' : 'uuid');
});

test('SQLite', async () => {
  const texts = range(5000, () => range(1 + below(4), () => pick([...'aAsSéÉ \0'])).join(''));
  const rows = texts.map(
    (text, id) => `(CAST(x'${Buffer.from(text).toString('hex')}' AS TEXT), ${id})`,
  );
  const input = `CREATE TABLE t (v COLLATE NOCASE, id); INSERT INTO t VALUES ${rows}; SELECT group_concat(id) FROM t GROUP BY v;`;
  const groups = (await run('sqlite3', [], { input })).stdout.trim().split('\n');
  expect(groups.length).toBeGreaterThan(500);
  expect(
    hiddenIn(
      groups.map((ids) => ids.split(',').map((id) => texts[id])),
      'folded',
    ),
  ).toEqual([]);
});

test.each(['american-english', 'ngerman', 'bulgarian'])(
  'the rate holds for the words of %s',
  (name) => {
    const words = fs.readFileSync(`/usr/share/dict/${name}`, 'utf8').trim().split('\n');
    const { compare } = new Intl.Collator('und', { sensitivity: 'base' });
    const distinct = words
      .sort(compare)
      .filter((word, at) => at === 0 || compare(words[at - 1], word) !== 0);
    const isStored = distinct.map(() => below(2) === 0);
    const [stored, others] = [true, false].map((wanted) =>
      distinct.filter((_, at) => isStored[at] === wanted),
    );
    const rates = [0.01, 1e-9].map((error) => {
      const filter = new BloomFilter({ capacity: stored.length, error, as: 'folded' });
      filter.addMany(stored);
      return filter.hasMany(others).filter(Boolean).length / others.length;
    });
    console.log(`${name}: ${distinct.length} words, rates ${rates} for 0.01 and for folding alone`);
    expect(rates[0]).toBeLessThan(0.01);
  },
);
