import type { Group } from '../../engine/table/command.ts';
import { lookupCommands } from '../filters/lookup-commands.ts';
import { rebuildCommand } from '../rebuild/command.ts';
import { cuckooAccess } from './access.ts';
import { loadchunk, scandump } from './chunks.ts';
import { create } from './create.ts';
import { compact, del, mdel } from './delete.ts';
import { count, debug, info } from './info.ts';
import { insertCommands } from './insert.ts';
import { cuckooFamily } from './rebuild.ts';
import { reserve } from './reserve.ts';
import { setCommands } from './sets.ts';
import { stats } from './stats.ts';

export const cuckooGroup: Group = {
  name: 'cf',
  title: 'Cuckoo filters',
  commands: [
    reserve,
    ...insertCommands,
    ...lookupCommands({ one: 'cf.exists', many: 'cf.mexists' }, cuckooAccess),
    count,
    del,
    mdel,
    compact,
    info,
    debug,
    scandump,
    loadchunk,
    create,
    rebuildCommand('cf.rebuild', cuckooFamily),
    stats,
    ...setCommands,
  ],
};
