import fs from 'node:fs';

const manifest = JSON.parse(fs.readFileSync('package.json', 'utf8'));

// Node takes over a millisecond to load each module, so the compiled files ship as a few bundles.
export default {
  input: { bloomery: 'build/cli/main.js', health: 'build/cli/health.js', index: 'build/index.js' },
  external: [
    /^node:/,
    ...Object.keys(manifest.dependencies).map((name) => new RegExp(`^${name}(/|$)`)),
  ],
  output: {
    dir: 'dist',
    chunkFileNames: 'chunks/[name].js',
    // V8 folds a constant only within its own module, so all that a request passes through is one.
    manualChunks: (id) =>
      /build.(commands|storage|filters|kernel|protocol|server.net)/.test(id) ? 'core' : undefined,
  },
};
