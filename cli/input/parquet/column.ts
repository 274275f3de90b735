// Picks one column of a Parquet file, and describes the file as if it had no other.

import { type FileMetaData, parquetSchema, type SchemaElement, type SchemaTree } from 'hyparquet';
import type { InputFile } from '../file.ts';
import { type InputOptions, leavingOut } from '../options.ts';
import { showNames } from '../show.ts';
import { columnsNamed } from '../table/header.ts';

export interface Column {
  /** Its name, after those of the structs that it lies in. */
  readonly path: readonly string[];
  readonly element: SchemaElement;
  /** A schema of only this column, with no logical type. */
  readonly bareSchema: SchemaElement[];
}

/** Each leaf, with the groups that lead to it. A list or map counts as a leaf. */
function leavesOf(node: SchemaTree): SchemaTree[][] {
  return node.children.flatMap((child) =>
    child.children.length === 0 || repeats(child)
      ? [[child]]
      : leavesOf(child).map((rest) => [child, ...rest]),
  );
}

function repeats({ element }: SchemaTree): boolean {
  const kind = element.logical_type?.type ?? element.converted_type;
  return element.repetition_type === 'REPEATED' || kind === 'LIST' || kind === 'MAP';
}

export function findColumn(metadata: FileMetaData, options: InputOptions, file: InputFile): Column {
  const wanted = options.column ?? options.field;
  const without = leavingOut(options, 'parquet');
  const root = parquetSchema(metadata);
  const leaves = leavesOf(root).sort((a, b) => a.length - b.length);
  const names = leaves.map((nodes) => nodes.map(({ element }) => element.name).join('.'));
  if (wanted === undefined && leaves.length !== 1)
    file.reject(
      `is a Parquet file, so say which --column to take${without}: it has ${showNames(names)}`,
    );
  const [found, rival] = wanted === undefined ? [0] : columnsNamed(wanted, names);
  if (found === undefined)
    file.reject(
      `has no column "${wanted}", only ${showNames(names)}${without && `: name one${without}`}`,
    );
  if (leaves[rival]?.length === leaves[found].length)
    file.reject(`has several columns named "${wanted}"`);
  const leaf = leaves[found].at(-1) as SchemaTree;
  if (repeats(leaf)) file.reject(`has a list or a map in "${names[found]}", not a single value`);

  const bareSchema = [root, ...leaves[found]].map((node): SchemaElement => {
    const { name, type, type_length, repetition_type } = node.element;
    return { name, type, type_length, repetition_type, num_children: node === leaf ? 0 : 1 };
  });
  return { path: leaf.path, element: leaf.element, bareSchema };
}
