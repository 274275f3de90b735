import { compareCuckoos } from '../../filters/cuckoo/compare.ts';
import { mergeCuckoos } from '../../filters/cuckoo/set-operations.ts';
import { clearCommand, compareCommand, mergeCommand } from '../filters/family-commands.ts';
import { cuckooAccess } from './access.ts';

const merge = mergeCommand(
  'cf.merge',
  'Replaces the destination with the sum of the sources, or with the first minus the others. All or nothing.',
  cuckooAccess,
  { operations: ['UNION', 'SUBTRACT'] as const, mergesInPlace: false },
  (call, operation, sources) =>
    mergeCuckoos(operation, sources, call.store.heap, call.settings['cf-max-expansions']),
);

export const setCommands = [
  clearCommand('cf.clear', cuckooAccess),
  merge,
  compareCommand('cf.compare', cuckooAccess, compareCuckoos),
];
