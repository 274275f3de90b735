// Formats that we do not read, each with its name and the way to convert it.

type Sign = readonly [pattern: RegExp, advice: string];

const SPREADSHEET = 'a spreadsheet: save it as CSV in UTF-8, with its IDs formatted as text';
const SPREADSHEET_EXTENSION = /^(xls[xmb]?|f?ods|numbers)$/;
/** How the zip archives of Excel and OpenDocument workbooks start. */
const FIRST_MEMBERS = [
  '[Content_Types]',
  '_rels/',
  'docProps/',
  'xl/',
  'mimetypeapplication/vnd.oasis.opendocument.spreadsheet',
];

const hexOf = (text: string): string => Buffer.from(text).toString('hex');

/** Matched against a file's first bytes, in hex. */
const MAGIC_NUMBERS: readonly Sign[] = [
  [new RegExp(`^504b0304.{52}(${FIRST_MEMBERS.map(hexOf).join('|')})|^d0cf11e0`), SPREADSHEET],
  [
    /^504b0304/,
    'a zip archive: pipe it from "unzip -p FILE MEMBER". If it is an Excel workbook, save it as CSV',
  ],
  [/^28b52ffd|^5.2a4d18/, 'compressed with zstd: pipe it through zstdcat'],
  [/^fd377a58/, 'compressed with xz: pipe it through xzcat'],
  [/^425a683.(314159265359|177245385090)/, 'compressed with bzip2: pipe it through bzcat'],
  [/^04224d18/, 'compressed with lz4: pipe it through lz4cat'],
  [/^1f9d/, 'a .Z file: pipe it through zcat'],
  [/^1f8b08/, 'compressed with gzip twice: pipe it through zcat'],
  [/^377abcaf271c/, 'a 7z archive: pipe it from "7z x -so FILE"'],
  [/^526172211a07/, 'a RAR archive: pipe it from "unrar p -inul FILE"'],
  [/^.{514}7573746172(00|202000)/, 'a tar archive: pipe it from "tar -xOf FILE MEMBER"'],
  [
    /^53514c69746520666f726d6174203300/,
    `an SQLite database: pipe it from sqlite3 FILE 'SELECT id FROM users'`,
  ],
  [
    /^5047444d5001/,
    'a pg_dump archive: restore it with pg_restore, and export with COPY (SELECT ...) TO STDOUT and --format pg',
  ],
  [/^5047434f50590aff/, "PostgreSQL's binary COPY: leave out FORMAT binary, and use --format pg"],
  [/^4f626a01/, 'an Avro file: pipe it from "avro-tools tojson FILE"'],
  [/^4152524f573100/, 'an Arrow or Feather file: save it as Parquet'],
  [/^255044462d3.2e/, 'a PDF document: pipe it from "pdftotext FILE -"'],
  [/^42414d01/, 'a BAM file: pipe it from "samtools fastq FILE"'],
];

const ALIGNED_BY_PSQL = "psql's aligned table: export with psql --csv, or psql -At for one column";

/** Matched against a file's first lines. */
const TEXT_SIGNS: readonly Sign[] = [
  [/^(.*\n){1,3}(-+(\+-+)+|─+(┼─+)+)\n/, ALIGNED_BY_PSQL],
  [/^ .*\n-{3,}\n[ (]/, ALIGNED_BY_PSQL],
  [/^-\[ RECORD 1 \]/, "psql's expanded display: export with psql --csv"],
  [
    /^(\+-+)+\+\n\|/,
    'a table drawn by mysql, psql or sqlite3: export with mysql --batch --default-character-set=utf8mb4 and --format pg, psql --csv, or sqlite3 -csv -header',
  ],
  [/^┌─/, 'a table drawn by sqlite3 or DuckDB: export with -csv -header'],
  [/^.*\n-+( +-+)+ *\n/, "an aligned table, such as sqlite3's: export with sqlite3 -csv -header"],
  [
    /^(--\n)?-- (PostgreSQL database|MySQL|MariaDB) dump|^PRAGMA foreign_keys=|^INSERT INTO .* VALUES/,
    `an SQL dump: restore it, and export the column, as with psql -c 'COPY (SELECT id FROM users) TO STDOUT' and --format pg`,
  ],
  [/^<[\s\S]*(Excel\.Sheet|office:(spreadsheet|excel)|opendocument\.spreadsheet)/, SPREADSHEET],
  [
    /^<(\?xml |!doctype html|html[ >])/i,
    'XML or HTML: check that the download worked, or extract the items, as with xmllint --xpath',
  ],
  [/^\{\\rtf1/, 'an RTF document: save it as plain text'],
];

/** Many programs save XML or HTML under a workbook's name, and it opens as one. */
function adviceFor(signs: readonly Sign[], start: string, extension: string): string | undefined {
  const advice = signs.find(([pattern]) => pattern.test(start))?.[1];
  return advice && SPREADSHEET_EXTENSION.test(extension) ? SPREADSHEET : advice;
}

export function foreignBinary(head: Buffer, extension: string): string | undefined {
  return adviceFor(MAGIC_NUMBERS, head.toString('hex', 0, 512), extension);
}

export function foreignText(lines: readonly string[], extension: string): string | undefined {
  return adviceFor(TEXT_SIGNS, `${lines.slice(0, 5).join('\n')}\n`, extension);
}
