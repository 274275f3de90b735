import type { Group } from '../../engine/table/command.ts';
import { aclCommands } from './acl.ts';
import { commandCommands } from './command.ts';
import { configCommands } from './config.ts';
import { latencyCommands } from './latency.ts';
import { observeCommands } from './observe.ts';
import { reportCommands } from './reports.ts';
import { saveCommands } from './save.ts';

export const adminGroup: Group = {
  name: 'server',
  title: 'Server',
  commands: [
    ...observeCommands,
    ...latencyCommands,
    ...reportCommands,
    ...configCommands,
    ...aclCommands,
    ...commandCommands,
    ...saveCommands,
  ],
};
