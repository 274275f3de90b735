// Formats that we do not read, each with its name and the way to convert it.

type Sign = readonly [pattern: RegExp, advice: string];

/** Matched against a file's first bytes, in hex. */
const MAGIC_NUMBERS: readonly Sign[] = [
  [/^504b0304/, 'a zip archive or an Excel workbook: save it as CSV, or pipe it from "unzip -p"'],
  [/^d0cf11e0/, 'an Excel workbook: save it as CSV'],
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
    'a pg_dump archive: restore it with pg_restore, and export with COPY ... TO STDOUT and --format pg',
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
    'a table drawn by mysql, psql or sqlite3: export with mysql --batch and --format pg, psql --csv, or sqlite3 -csv -header',
  ],
  [/^┌─/, 'a table drawn by sqlite3 or DuckDB: export with -csv -header'],
  [/^.*\n-+( +-+)+ *\n/, "an aligned table, such as sqlite3's: export with sqlite3 -csv -header"],
  [
    /^(--\n)?-- (PostgreSQL database|MySQL|MariaDB) dump|^PRAGMA foreign_keys=|^INSERT INTO .* VALUES/,
    `an SQL dump: restore it, and export the column, as with psql -At -c 'SELECT id FROM users'`,
  ],
  [
    /^<(\?xml |!doctype html|html[ >])/i,
    'XML or HTML: check that the download worked, or extract the items, as with xmllint --xpath',
  ],
  [/^\{\\rtf1/, 'an RTF document: save it as plain text'],
];

const adviceFor = (signs: readonly Sign[], start: string): string | undefined =>
  signs.find(([pattern]) => pattern.test(start))?.[1];

export function foreignBinary(head: Buffer): string | undefined {
  return adviceFor(MAGIC_NUMBERS, head.toString('hex', 0, 512));
}

export function foreignText(lines: readonly string[]): string | undefined {
  return adviceFor(TEXT_SIGNS, `${lines.slice(0, 5).join('\n')}\n`);
}
