import type { Group } from '../../engine/table/command.ts';
import { lookupCommands } from '../filters/lookup-commands.ts';
import { rebuildCommand } from '../rebuild/command.ts';
import { filtersource } from '../source/command.ts';
import { bloomAccess } from './access.ts';
import { ACROSS_KEYS } from './across-keys.ts';
import { add, insert, madd } from './add.ts';
import { advance } from './ageing.ts';
import { loadchunk, scandump } from './chunks.ts';
import { countingCommands } from './counting.ts';
import { create, plan } from './create.ts';
import { exchangeCommands } from './exchange.ts';
import { card, debug, info } from './info.ts';
import { bloomFamily } from './rebuild.ts';
import { reserve } from './reserve.ts';
import { setCommands } from './sets.ts';
import { stats } from './stats.ts';

export const bloomGroup: Group = {
  name: 'bf',
  title: 'Bloom filters',
  commands: [
    reserve,
    add,
    madd,
    insert,
    ...lookupCommands({ one: 'bf.exists', many: 'bf.mexists' }, bloomAccess, ACROSS_KEYS),
    info,
    card,
    debug,
    scandump,
    loadchunk,
    create,
    plan,
    rebuildCommand('bf.rebuild', bloomFamily),
    filtersource,
    stats,
    ...setCommands,
    ...countingCommands,
    ...exchangeCommands,
    advance,
  ],
};
