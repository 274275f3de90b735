// What PostgreSQL's catalog says of a column. Reading it takes no lock on the table.

import type { ItemType } from '../../../filters/filter.ts';
import { BYTES, FOLDED, INTEGER, UUID } from '../../../filters/items/types.ts';
import type { Finding } from '../common/database.ts';
import { quote } from './connection.ts';

/** The column in one table: the named one, or a partition or child of it. */
export interface Member {
  readonly oid: number;
  /** Quoted, with its schema. */
  readonly name: string;
  readonly kind: string;
  readonly isLogged: boolean;
  /** Changes when the table is rewritten or attached, or the column, its enum or the publication is altered. */
  readonly version: string;
  readonly hasIdentity: boolean;
  readonly isPublished: boolean;
  readonly publishesChanges: boolean | null;
  readonly mayPublish: boolean;
  readonly hidesRows: boolean;
  /** These are null if it has no such column. */
  readonly type: string | null;
  readonly baseType: string;
  readonly isGenerated: boolean;
  readonly maySelect: boolean;
  readonly isIndexed: boolean;
  /** Null unless the collation holds different bytes equal. Rules, if it has any, follow its locale. */
  readonly locale: string | null;
}

/** Takes a table, a column and a publication. `to_jsonb` reads fields that only some releases have. */
export const MEMBERS = `
  WITH RECURSIVE tree (oid, depth, link) AS (
    SELECT to_regclass($1)::oid, 0, ''
    UNION ALL SELECT inhrelid, depth + 1, i.xmin::text FROM pg_inherits i JOIN tree ON inhparent = tree.oid
  )
  SELECT c.oid, format('%I.%I', nspname, relname) AS name, relkind AS kind, relpersistence = 'p' AS "isLogged",
    concat_ws(' ', c.oid, link, relfilenode, attnum, a.xmin, p.xmin, r.xmin,
      (SELECT array_agg(enumlabel ORDER BY oid) FROM pg_enum WHERE enumtypid = base.oid)) AS version,
    relkind <> 'r' OR CASE relreplident
      WHEN 'f' THEN NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated = 'v')
      ELSE EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indimmediate AND indisvalid
        AND (relreplident = 'd' AND indisprimary OR relreplident = 'i' AND indisreplident))
    END AS "hasIdentity",
    coalesce(pubinsert AND pubupdate AND pubdelete AND NOT pubviaroot AND (relispartition AND depth > 0
      OR r.oid IS NOT NULL AND to_jsonb(r) ->> 'prqual' IS NULL AND to_jsonb(r) ->> 'prattrs' IS NULL), false) AS "isPublished",
    pubupdate OR pubdelete AS "publishesChanges",
    (relispartition AND depth > 0 OR pg_has_role(relowner, 'USAGE'))
      AND coalesce(pg_has_role(pubowner, 'USAGE'), has_database_privilege(current_database(), 'CREATE')) AS "mayPublish",
    row_security_active(c.oid) AS "hidesRows",
    format_type(atttypid, atttypmod) AS type,
    CASE WHEN typtype = 'e' THEN 'enum' WHEN typname = 'numeric' THEN format_type(base.oid, modifier) ELSE typname::text END AS "baseType",
    attgenerated <> '' AS "isGenerated",
    has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, attnum, 'SELECT') AS "maySelect",
    relkind = 'p' OR EXISTS (SELECT FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am ON pg_am.oid = i.relam
      WHERE indrelid = c.oid AND indkey[0] = attnum AND indcollation[0] = attcollation AND indisvalid AND indpred IS NULL
        AND amname IN ('btree', 'hash')) AS "isIndexed",
    (SELECT concat_ws(' ', coalesce(j ->> 'colllocale', j ->> 'colliculocale', j ->> 'collcollate'), j ->> 'collicurules')
      FROM pg_collation o, to_jsonb(o) j WHERE o.oid = attcollation AND NOT collisdeterministic) AS locale
  FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
    LEFT JOIN pg_attribute a ON attrelid = c.oid AND attname = $2 AND attnum > 0 AND NOT attisdropped
    LEFT JOIN LATERAL (
      WITH RECURSIVE domains (oid, modifier) AS (
        SELECT atttypid, atttypmod
        UNION ALL SELECT typbasetype, typtypmod FROM pg_type JOIN domains USING (oid) WHERE typtype = 'd'
      ) SELECT oid, modifier, typname, typtype FROM domains JOIN pg_type USING (oid) WHERE typtype <> 'd'
    ) base ON true
    LEFT JOIN pg_publication p ON pubname = $3
    LEFT JOIN pg_publication_rel r ON prpubid = p.oid AND prrelid = c.oid
  ORDER BY depth, c.oid`;

/** ICU's root collation, or English, which is the same, with no option but its strength. */
const ROOT_LOCALE =
  /^(?:und|en(?:[-_]US)?|root)?(?:-u-ks-level[123]|@colStrength=(?:primary|secondary|tertiary))?$/i;
const KINDS: Record<string, string> = {
  v: 'a view',
  m: 'a materialized view',
  f: 'a foreign table',
};

export const isInteger = ({ baseType }: Member): boolean =>
  /^(?:int[248]|numeric\(\d+,0\))$/.test(baseType);

export function itemTypeFor(member: Member): ItemType | undefined {
  const { baseType, locale } = member;
  if (isInteger(member)) return INTEGER;
  if (baseType === 'uuid') return UUID;
  if (locale !== null && !ROOT_LOCALE.test(locale)) return undefined;
  if (['citext', 'bpchar'].includes(baseType)) return FOLDED;
  if (['text', 'varchar', 'bytea', 'enum'].includes(baseType))
    return locale === null ? BYTES : FOLDED;
  return undefined;
}

/** What keeps the rows of these tables from being read or streamed. The first is the named one. */
export function problemsOf(members: readonly Member[], column: string, role: string): Finding[] {
  const [root] = members;
  const problems: Finding[] = [];
  const add = (text: string, sql?: string): unknown => problems.push({ text, sql });
  if (!root.maySelect)
    add(
      `${role} may not read ${root.name}`,
      `GRANT SELECT (${quote(column)}) ON ${root.name} TO ${role};`,
    );
  if (root.hidesRows)
    add(`row security may hide rows of ${root.name} from ${role}`, `ALTER ROLE ${role} BYPASSRLS;`);
  for (const { name, kind, isLogged, isGenerated, hasIdentity } of members) {
    if (!'rp'.includes(kind))
      add(`${name} is ${KINDS[kind] ?? 'no table'}, whose rows are not in the log`);
    else if (!isLogged) add(`${name} is unlogged`, `ALTER TABLE ${name} SET LOGGED;`);
    if (isGenerated) add(`${name}.${column} is generated, so its values are not in the log`);
    if (!hasIdentity)
      add(
        `${name} has no replica identity, so its updates would fail if they were streamed: give it a primary key, or`,
        `ALTER TABLE ${name} REPLICA IDENTITY FULL;`,
      );
  }
  return problems;
}
