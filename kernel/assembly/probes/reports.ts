import { nonZeroBytes } from '../hashes/arithmetic';
import { beforeWrite } from './host';

/** Tells the snapshot which of 16 bytes are about to change: those that are not zero in `changes`. */
export function reportChanges(address: usize, changes: v128): void {
  for (let left = nonZeroBytes(changes); left !== 0; left &= left - 1)
    beforeWrite(address + ctz(left), 1);
}
