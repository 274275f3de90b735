// Numbers as people read them.

export const formatCount = (count: number): string => count.toLocaleString('en');

export const formatPercent = (share: number): string => `${Number((100 * share).toPrecision(2))}%`;

export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatBytes(sizeBytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, sizeBytes * 1.0005)) / 3));
  return `${Number((sizeBytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}
