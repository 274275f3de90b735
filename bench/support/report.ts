export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

export function percentile(values: ArrayLike<number>, share: number): number {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))];
}

/** Three significant digits. */
export function figure(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 6 });
}

export const millions = (value: number): string => figure(value / 1e6);

/** Prints a Markdown table's head, and returns a function that prints each row as it is measured. */
export function table(
  title: string,
  columns: readonly string[],
): (...cells: (string | number)[]) => void {
  const row = (...cells: (string | number)[]): void => console.log(`| ${cells.join(' | ')} |`);
  console.log(`\n### ${title}\n`);
  row(...columns);
  console.log(`|${'---|'.repeat(columns.length)}`);
  return row;
}
