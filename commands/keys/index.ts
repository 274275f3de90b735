import type { Group } from '../../engine/table/command.ts';
import { deleteCommands } from './delete.ts';
import { dumpCommands } from './dump.ts';
import { expiryCommands } from './expiry.ts';
import { inspectCommands } from './inspect.ts';
import { moveCommands } from './move.ts';
import { filterparts } from './parts.ts';
import { scanCommands } from './scan.ts';

export const keysGroup: Group = {
  name: 'generic',
  title: 'Keys',
  commands: [
    ...inspectCommands,
    ...deleteCommands,
    ...moveCommands,
    ...scanCommands,
    ...expiryCommands,
    ...dumpCommands,
    filterparts,
  ],
};
