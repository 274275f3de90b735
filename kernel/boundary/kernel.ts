import { existsSync, readFileSync } from 'node:fs';
import { OutOfMemoryError } from '../base/out-of-memory.ts';
import { ONES_AT, ONES_BYTES, OVERREAD_BYTES, PAYLOAD } from './memory-map.ts';
import { compiledModule, type KernelFunctions } from './module.ts';

const PAGE_BYTES = 65536;
const LIMITS_FILE = '/proc/self/limits';

/** An instance of the WebAssembly module over a memory that never grows, so views stay valid. */
export class Kernel {
  readonly functions: KernelFunctions;
  readonly bytes: Uint8Array;
  /** The scratch regions, as 32-bit integers. */
  readonly scratch: Int32Array;
  /** Called with the bytes that a task on a frozen array is about to change. */
  beforeWrite: ((address: number, length: number) => void) | undefined;

  constructor(readonly payloadBytes: number) {
    const memory = createMemory(PAYLOAD + payloadBytes + OVERREAD_BYTES);
    const beforeWrite = (address: number, length: number): void =>
      this.beforeWrite?.(address, length);
    const instance = new WebAssembly.Instance(compiledModule, {
      env: { memory },
      host: { beforeWrite },
    });
    this.functions = instance.exports as unknown as KernelFunctions;
    this.bytes = new Uint8Array(memory.buffer).fill(0xff, ONES_AT, ONES_AT + ONES_BYTES);
    this.scratch = new Int32Array(memory.buffer, 0, PAYLOAD / 4);
  }
}

function createMemory(sizeBytes: number): WebAssembly.Memory {
  const pages = Math.ceil(sizeBytes / PAGE_BYTES);
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages });
  } catch (cause) {
    throw new OutOfMemoryError(
      `the system refused ${sizeBytes} bytes of memory${addressSpaceAdvice()}`,
      { cause },
    );
  }
}

/** V8 surrounds each memory with 10 GiB of unused addresses, in place of checking bounds. */
function addressSpaceAdvice(): string {
  const limits = existsSync(LIMITS_FILE) ? readFileSync(LIMITS_FILE, 'latin1') : '';
  if (!/^Max address space +\d/m.test(limits)) return '';
  return ', since "ulimit -v" limits addresses: raise it, or set NODE_OPTIONS=--disable-wasm-trap-handler';
}
