import fs from 'node:fs';
import path from 'node:path';

const manifest = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const CORE = [
  'server/net',
  'server/native',
  'commands',
  'reports',
  'engine',
  'text',
  'storage',
  'filters',
  'kernel',
  'protocol',
].map((folder) => path.resolve('build', folder));

// TypeScript lets CommonJS import only types that are CommonJS too, so the published ones get a copy that is.
const commonJsTypes = {
  name: 'commonjs-types',
  writeBundle() {
    for (const file of manifest.files.filter((name) => name.endsWith('.d.ts')))
      fs.cpSync(file, file.replace('/types/', '/commonjs-types/'));
    fs.writeFileSync('dist/commonjs-types/package.json', '{ "type": "commonjs" }\n');
  },
};

// Node takes over a millisecond to load each module, so the compiled files ship as a few bundles.
export default {
  input: { bloomery: 'build/cli/main.js', health: 'build/cli/health.js', index: 'build/index.js' },
  plugins: [commonJsTypes],
  external: [
    /^node:/,
    ...Object.keys(manifest.dependencies).map((name) => new RegExp(`^${name}(/|$)`)),
  ],
  output: {
    dir: 'dist',
    chunkFileNames: 'chunks/[name].js',
    // V8 inlines a constant only within its own module, so all the code that handles a request goes
    // in one chunk.
    manualChunks: (id) => (CORE.some((folder) => id.startsWith(folder)) ? 'core' : undefined),
  },
};
