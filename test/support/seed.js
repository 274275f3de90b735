import fc from 'fast-check';

// A fixed seed makes every run alike. SEED=n explores other cases.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 20_260_101) });
