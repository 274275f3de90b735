import fs from 'node:fs';
import { compileKernel } from './compile.js';

const { wasm, declarations } = await compileKernel();
fs.mkdirSync('dist', { recursive: true });
fs.writeFileSync('dist/kernel.wasm', wasm);
fs.writeFileSync('kernel/boundary/exports.generated.d.ts', declarations);
