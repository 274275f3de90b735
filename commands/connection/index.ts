import type { Group } from '../../engine/table/command.ts';
import { container } from '../../engine/table/container.ts';
import { ownClientCommands } from './client.ts';
import { clientListCommands } from './client-list.ts';
import { handshakeCommands } from './handshake.ts';
import { pingCommands } from './ping.ts';
import { trackingCommands } from './tracking.ts';

export const connectionGroup: Group = {
  name: 'connection',
  title: 'Connections',
  commands: [
    ...pingCommands,
    ...handshakeCommands,
    ...container('client', 'Inspects and manages connections.', [
      ...ownClientCommands,
      ...trackingCommands,
      ...clientListCommands,
    ]),
  ],
};
