import { compareCuckoos } from '../../filters/cuckoo/compare.ts';
import { mergeCuckoos } from '../../filters/cuckoo/set-operations.ts';
import { clearCommand, compareCommand, mergeCommand } from '../filters/family-commands.ts';
import { cuckooAccess, maxLayersFor } from './access.ts';

const merge = mergeCommand(
  'cf.merge',
  'Replaces the destination with the sum of the sources, or with the first minus the others. All or nothing.',
  cuckooAccess,
  ['UNION', 'SUBTRACT'] as const,
  (session, operation, sources) =>
    mergeCuckoos(operation, sources, session.store.heap, maxLayersFor(session)),
);

export const setCommands = [
  clearCommand('cf.clear', cuckooAccess),
  merge,
  compareCommand('cf.compare', cuckooAccess, compareCuckoos),
];
