// Asks real databases, and ICU, which texts they hold equal. Each result is an equation: two lists of
// symbols. A symbol is a character, or a longer string that names one weight of one collation.

import koffi from 'koffi';
import mysql from 'mysql2/promise';
import pg from 'pg';

const LAST_OF_BMP = 0xffff;
export const CHARACTERS = Array.from({ length: 0x110000 }, (_, code) => code)
  .filter((code) => code < 0xd800 || code > 0xdfff)
  .map((code) => String.fromCodePoint(code));

/** These hold all characters above U+FFFF equal, which is why a lookup of one is in doubt. */
const ONLY_BMP = ['general_ci', 'unicode_ci'];
export const MARIADB = [...ONLY_BMP, 'unicode_520_ci', 'uca1400_ai_ci'];
export const MYSQL = [...ONLY_BMP, 'unicode_520_ci', '0900_ai_ci'];

/** `contractions` are the texts that may weigh differently from their characters. */
export async function* mysqlEquations(url, collations, contractions) {
  const connection = await mysql.createConnection({ uri: url, charset: 'utf8mb4' });
  for (const name of collations) {
    const isKnown = (text) =>
      !ONLY_BMP.includes(name) || [...text].every((c) => c.codePointAt(0) <= LAST_OF_BMP);
    const texts = [...CHARACTERS, ...contractions].filter(isKnown);
    const weight = `WEIGHT_STRING(CONVERT(UNHEX(text) USING utf8mb4) COLLATE utf8mb4_${name})`;
    const table = "JSON_TABLE(?, '$[*]' COLUMNS (text TEXT PATH '$')) texts";
    for (let first = 0; first < texts.length; first += 100_000) {
      const some = texts.slice(first, first + 100_000);
      const hex = JSON.stringify(some.map((text) => Buffer.from(text).toString('hex')));
      const [rows] = await connection.query(`SELECT HEX(${weight}) hex FROM ${table}`, [hex]);
      // A character without a weight of its own gets one of two units, of which the first starts with FB.
      const weights = name === 'general_ci' ? /.{4}/g : /FB.{6}|.{4}/g;
      for (const [at, { hex }] of rows.entries())
        yield [
          [...some[at]],
          (hex.match(weights) ?? []).map((each) => `${connection.config.port} ${name} ${each}`),
        ];
    }
  }
  await connection.end();
}

/** `citext` compares the results of `lower`, by the C library or by ICU. */
export async function* citextEquations(url) {
  const client = new pg.Client(url);
  await client.connect();
  for (const collation of ['C.utf8', 'und-x-icu', 'tr-x-icu', 'lt-x-icu']) {
    const { rows } = await client.query(`
      SELECT chr(code), lower FROM generate_series(1, 1114111) code,
        lower(CASE WHEN code NOT BETWEEN 55296 AND 57343 THEN chr(code) END COLLATE "${collation}")
      WHERE CASE WHEN lower IS NOT NULL THEN lower <> chr(code) END`);
    for (const { chr, lower } of rows) yield [[chr], [...lower]];
  }
  await client.end();
}

/** The root collation at level 1, which is coarser than level 2. `file` is ICU's libicui18n.so.NN. */
export function loadIcu(file) {
  const [library, [, version]] = [koffi.load(file), /\.so\.(\d+)/.exec(file)];
  const call = (result, name, ...types) => library.func(`${name}_${version}`, result, types);
  const status = () => new Int32Array(1);
  const collator = call('void *', 'ucol_open', 'str', 'void *')('', status());
  const elements = call(
    'void *',
    'ucol_openElements',
    'void *',
    'str16',
    'int',
    'void *',
  )(collator, '', 0, status());
  const setText = call('void', 'ucol_setText', 'void *', 'void *', 'int', 'void *');
  const next = call('int', 'ucol_next', 'void *', 'void *');

  function weightsOf(text) {
    const [weights, code] = [[], status()];
    setText(elements, Buffer.from(text, 'utf16le'), text.length, code);
    for (let element = next(elements, code); element !== -1; element = next(elements, code)) {
      const [primary, isSecondHalf] = [element >>> 16, (element & 0xc0) === 0xc0];
      if (primary > 0) weights.push(`${isSecondHalf ? weights.pop() : `icu${version}`} ${primary}`);
    }
    return weights;
  }

  const set = call('void *', 'uset_openEmpty')();
  call(
    'void',
    'ucol_getContractionsAndExpansions',
    'void *',
    'void *',
    'void *',
    'bool',
    'void *',
  )(collator, set, null, true, status());
  const getItem = call(
    'int',
    'uset_getItem',
    'void *',
    'int',
    'void *',
    'void *',
    'void *',
    'int',
    'void *',
  );
  const contractions = Array.from(
    { length: call('int', 'uset_getItemCount', 'void *')(set) },
    (_, index) => {
      const text = Buffer.alloc(64);
      const length = getItem(set, index, status(), status(), text, text.length / 2, status());
      return text.toString('utf16le', 0, 2 * length);
    },
  );

  function* equations() {
    for (const text of [...CHARACTERS, ...contractions]) yield [[...text], weightsOf(text)];
  }
  return { contractions, equations };
}
