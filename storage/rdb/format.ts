export const MAGIC = 'REDIS';
/** The oldest version that holds all we need, so every Redis since 5 reads our files. */
export const VERSION = 9;
export const FIRST_VERSION_WITH_CHECKSUM = 5;

export const MODULE_VALUE = 7;

/** Records that are not keys. */
export const Opcode = {
  slotInfo: 244,
  functionLibrary: 245,
  moduleAux: 247,
  idleTime: 248,
  frequency: 249,
  aux: 250,
  resizeDatabase: 251,
  expiryMs: 252,
  expirySeconds: 253,
  selectDatabase: 254,
  end: 255,
} as const;

export const RedisOpcode = { noEviction: 241, hashTemplate: 242, keyMetadata: 243 } as const;
export const ValkeyOpcode = { slotImport: 243 } as const;

/** Tags of the fields within a module's value. */
export const Field = { end: 0, signed: 1, unsigned: 2, float: 3, double: 4, string: 5 } as const;

export interface ModuleType {
  readonly name: string;
  readonly version: number;
}

const NAME_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

/** Nine 6-bit characters, then a 10-bit version. */
export function encodeModuleType({ name, version }: ModuleType): bigint {
  const letters = [...name].reduce(
    (id, letter) => (id << 6n) | BigInt(NAME_ALPHABET.indexOf(letter)),
    0n,
  );
  return (letters << 10n) | BigInt(version);
}

export function decodeModuleType(id: bigint): ModuleType {
  let name = '';
  for (let shift = 58n; shift >= 10n; shift -= 6n)
    name += NAME_ALPHABET[Number((id >> shift) & 63n)];
  return { name, version: Number(id & 1023n) };
}
