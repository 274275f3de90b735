import type { Group } from '../core/dispatch/command.ts';
import { commandCommands } from './command.ts';
import { configCommands } from './config.ts';
import { observeCommands } from './observe.ts';
import { saveCommands } from './save.ts';

export const adminGroup: Group = {
  name: 'server',
  title: 'Server',
  commands: [...observeCommands, ...configCommands, ...commandCommands, ...saveCommands],
};
