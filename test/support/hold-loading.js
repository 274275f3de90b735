// Preloaded into a server, this keeps it at the first pause in its loading until SIGTERM.

import { once } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

// Each step then seems long, so there is a pause however fast the machine is.
let nowMs = 0;
performance.now = () => {
  nowMs += 1000;
  return nowMs;
};

const { setImmediate } = timers;
timers.setImmediate = async () => {
  timers.setImmediate = setImmediate;
  syncBuiltinESMExports();
  console.log('loading is held');
  await once(process, 'SIGTERM');
};
syncBuiltinESMExports();
