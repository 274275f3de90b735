import { defineConfig } from 'vitest/config';

const shared = {
  // Many tests start processes and write real files, on machines that may be slow and shared.
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
  tags: [
    { name: 'exhaustive', description: 'Sweeps and large sizes, which `npm test` leaves out.' },
  ],
  setupFiles: ['test/support/seed.js'],
  isolate: false,
};

export default defineConfig({
  test: {
    // Tests spend much of their time waiting for timers and other processes.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.js'],
          exclude: ['test/interop/**'],
        },
      },
      {
        test: {
          ...shared,
          name: 'plain-kernel',
          include: [
            'test/{filters,kernel}/*.test.js',
            'test/conformance.test.js',
            'test/storage/{formats,snapshot}.test.js',
          ],
          setupFiles: [...shared.setupFiles, 'test/support/plain-kernel.js'],
        },
      },
      {
        test: {
          ...shared,
          name: 'no-native',
          // Native calls only read and write sockets.
          include: [
            'test/{server,leases}/*.test.js',
            'test/conformance.test.js',
            'test/commands/tracking.test.js',
          ],
          env: { BLOOMERY_NATIVE_CALLS: 'no' },
        },
      },
      {
        test: {
          ...shared,
          name: 'interop',
          include: ['test/interop/*.test.js'],
          isolate: true,
        },
      },
    ],
  },
});
