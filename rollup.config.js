import fs from 'node:fs';

const manifest = JSON.parse(fs.readFileSync('package.json', 'utf8'));

// Node takes over a millisecond to load each module, so the compiled files ship as a few bundles.
export default {
  input: { bloomery: 'build/cli/main.js', health: 'build/cli/health.js', index: 'build/index.js' },
  external: [
    /^node:/,
    ...Object.keys(manifest.dependencies).map((name) => new RegExp(`^${name}(/|$)`)),
  ],
  output: { dir: 'dist', chunkFileNames: 'chunks/[name].js' },
};
