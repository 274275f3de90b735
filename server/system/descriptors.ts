import fs from 'node:fs';
import { readIfPossible } from './proc.ts';

/** For the log, snapshots, the link to a primary, and clients that are being refused. Redis keeps as many. */
const RESERVED_DESCRIPTORS = 32;

export interface DescriptorBudget {
  /** What `ulimit -n` allows. Node has already raised it as far as it may. */
  readonly limit: number;
  /** How many clients fit beside the descriptors that are open now and those that are reserved. */
  readonly clients: number;
}

export function descriptorBudget(): DescriptorBudget {
  const limit = Number(softLimit()) || Number.POSITIVE_INFINITY;
  return { limit, clients: limit - countOpen() - RESERVED_DESCRIPTORS };
}

function softLimit(): string | number | undefined {
  if (process.platform === 'linux')
    return /^Max open files +(\d+)/m.exec(readIfPossible('/proc/self/limits'))?.[1];
  // A diagnostic report is slow to make, but it is the only way to read the limit in Node.
  const report = process.report?.getReport() as
    | { userLimits?: { open_files?: { soft: number | string } } }
    | undefined;
  return report?.userLimits?.open_files?.soft;
}

function countOpen(): number {
  try {
    return fs.readdirSync('/dev/fd').length;
  } catch {
    return RESERVED_DESCRIPTORS;
  }
}
