import { defineConfig } from 'vitest/config';

// Many tests start processes and write real files, on machines that may be slow and shared.
const patient = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...patient,
          name: 'unit',
          include: ['test/**/*.test.js'],
          exclude: ['test/interop/**'],
          setupFiles: ['test/support/seed.js'],
        },
      },
      {
        test: {
          ...patient,
          name: 'interop',
          include: ['test/interop/*.test.js'],
          fileParallelism: false,
        },
      },
    ],
  },
});
