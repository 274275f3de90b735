// Part of `npm run lint`. Checks the rules on imports in docs/architecture.md, for types too.

import fs from 'node:fs';
import path from 'node:path';

/** A folder may import only from those after it. */
const LAYERS = [
  'bench',
  'cli',
  'library',
  'server',
  'commands',
  'reports',
  'engine',
  'client',
  'storage',
  'filters',
  'kernel',
  'protocol',
  'text',
];

/** Each is what imports, what it may not import, and why. */
const BANS = [
  [/^(?!kernel\/)/, /^kernel\/(?!index\.ts)/, 'use the kernel through kernel/index.ts'],
  [/^(filters|kernel)\//, /^protocol\//, 'filters know nothing of RESP'],
  [/^server\/(replication|net)\//, /^server\/server\.ts/, 'declare the interface that it needs'],
  [/^(cli|library)\//, /^(commands|engine)\//, 'a client needs nothing that runs calls'],
  [
    /^commands\/(bloom|cuckoo|kmer|filters|parts|rebuild|source)\b/,
    /^engine\/(session|stages|run)\//,
    'a filter command sees its call and the keyspace, and no more',
  ],
];

const IMPORT = /(?:\bfrom |\bimport\(?\s*)'(\.[^']*)'/g;

/** Pairs of a file and one that it imports, both relative to `root`. */
function importsUnder(root) {
  const files = LAYERS.filter((layer) => fs.existsSync(path.join(root, layer))).flatMap((layer) =>
    fs
      .readdirSync(path.join(root, layer), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => path.posix.join(layer, ...name.split(path.sep))),
  );
  return files.flatMap((file) =>
    [...fs.readFileSync(path.join(root, file), 'utf8').matchAll(IMPORT)].map(([, target]) => [
      file,
      path.posix.join(path.posix.dirname(file), target),
    ]),
  );
}

function brokenRules([file, target]) {
  const [from, to] = [file, target].map((name) => LAYERS.indexOf(name.split('/')[0]));
  const reasons = BANS.filter(([a, b]) => a.test(file) && b.test(target)).map((ban) => ban[2]);
  if (to >= 0 && to < from) reasons.push('imports point down the list of folders');
  if (target.startsWith('test/')) reasons.push('tests are not part of the product');
  return reasons.map((reason) => `${file} imports ${target}: ${reason}`);
}

/** A folder's own files count apart from those of its subfolders. */
function cyclesIn(imports) {
  const graph = new Map();
  for (const [file, target] of imports) {
    const [from, to] = [file, target].map((name) => path.posix.dirname(name));
    if (from !== to) graph.set(from, (graph.get(from) ?? new Map()).set(to, [file, target]));
  }
  const [cycles, done] = [[], new Set()];
  const visit = (folder, trail) => {
    const start = trail.findIndex(([file]) => path.posix.dirname(file) === folder);
    if (start >= 0) cycles.push(trail.slice(start).map((pair) => pair.join(' imports ')));
    if (start >= 0 || done.has(folder)) return;
    for (const [next, pair] of graph.get(folder) ?? []) visit(next, [...trail, pair]);
    done.add(folder);
  };
  for (const folder of graph.keys()) visit(folder, []);
  return cycles.map((steps) => `folders import each other: ${steps.join('; ')}`);
}

const imports = importsUnder(process.argv[2] ?? '.');
const problems = [...imports.flatMap(brokenRules), ...cyclesIn(imports)];
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
