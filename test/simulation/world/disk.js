// A machine's one directory, which knows what has been synced, and the functions of `node:fs` on it.

import { dirname } from 'node:path';

export const DIRECTORY = '/data';
const BOOT_ID_FILE = '/proc/sys/kernel/random/boot_id';

const systemError = (code, path) => Object.assign(new Error(`${code}: ${path}`), { code });

export class Disk {
  files = new Map();
  boots = 0;
  #syncedFiles = new Map();
  #inodes = 0;

  create(path, contents = Buffer.alloc(0)) {
    const file = { inode: ++this.#inodes, bytes: contents, size: contents.length, syncedSize: 0 };
    this.files.set(path, file);
    return file;
  }

  read(path) {
    const file = this.files.get(path);
    return file && Buffer.from(file.bytes.subarray(0, file.size));
  }

  syncDirectory() {
    this.#syncedFiles = new Map(this.files);
  }

  /** Files only grow, so a power cut takes some of their ends, and perhaps the latest renames. */
  losePower({ chance, below }) {
    this.boots++;
    if (chance(0.5)) this.files = new Map(this.#syncedFiles);
    for (const file of this.files.values()) {
      file.size = file.syncedSize + below(file.size - file.syncedSize + 1);
      file.syncedSize = file.size;
    }
    this.syncDirectory();
  }
}

/** `running()` gives the process that is calling. */
export function fileSystem(running) {
  const disk = () => running().machine.disk;
  const find = (path) => {
    const file = path === DIRECTORY ? disk() : disk().files.get(path);
    if (!file) throw systemError('ENOENT', path);
    return file;
  };
  const inBackground = (work) => {
    const process = running();
    return new Promise((resolve) =>
      process.after(process.scheduler.random.between(0.1, 5), () => resolve(work())),
    );
  };

  // A descriptor is the file itself, or the disk for the directory.
  const fs = {
    openSync(path, flags) {
      if (flags[0] !== 'w') return find(path);
      if (dirname(path) !== DIRECTORY) throw systemError('ENOENT', path);
      if (flags === 'wx' && disk().files.has(path)) throw systemError('EEXIST', path);
      return disk().create(path);
    },
    closeSync() {},
    close() {},
    writeSync(file, bytes, offset, length, position) {
      if (position + length > file.bytes.length)
        file.bytes = Buffer.concat([file.bytes], 2 * (position + length));
      file.bytes.set(bytes.subarray(offset, offset + length), position);
      file.size = Math.max(file.size, position + length);
      return length;
    },
    writevSync: (file, buffers, position) =>
      buffers.reduce(
        (done, bytes) => done + fs.writeSync(file, bytes, 0, bytes.length, position + done),
        0,
      ),
    writeFileSync(target, text) {
      const file = typeof target === 'string' ? fs.openSync(target, 'w') : target;
      fs.writevSync(file, [Buffer.from(text)], file.size);
    },
    readSync: (file, buffer, offset, length, position) =>
      file.bytes.copy(buffer, offset, position, Math.min(file.size, position + length)),
    read(file, ...args) {
      const done = args.pop();
      inBackground(() => done(null, { bytesRead: fs.readSync(file, ...args) }));
    },
    readFileSync(path, encoding) {
      if (path === BOOT_ID_FILE) return `boot ${disk().boots}`;
      const { bytes, size } = find(path);
      return bytes.toString(encoding, 0, size);
    },
    fsyncSync(file) {
      if (file instanceof Disk) file.syncDirectory();
      else file.syncedSize = file.size;
    },
    fdatasyncSync: (file) => fs.fsyncSync(file),
    fdatasync: (file, done) => inBackground(() => done(fs.fsyncSync(file))),
    ftruncateSync: (file, size) =>
      Object.assign(file, { size, syncedSize: Math.min(size, file.syncedSize) }),
    fstatSync: ({ size, inode }) => ({ size, ino: inode }),
    statSync: (path, { throwIfNoEntry = true } = {}) =>
      throwIfNoEntry || fs.existsSync(path) ? fs.fstatSync(find(path)) : undefined,
    existsSync: (path) => path === DIRECTORY || disk().files.has(path),
    readdirSync: (path) =>
      find(path) && [...disk().files.keys()].map((name) => name.slice(DIRECTORY.length + 1)),
    renameSync(path, newPath) {
      disk().files.set(newPath, find(path));
      disk().files.delete(path);
    },
    unlinkSync: (path) => find(path) && disk().files.delete(path),
    rmSync: (path) => disk().files.delete(path),
    promises: {
      async open(path) {
        const file = find(path);
        return { sync: () => inBackground(() => fs.fsyncSync(file)), close() {} };
      },
      async writeFile(path, pieces, { flag }) {
        const file = fs.openSync(path, flag);
        for await (const piece of pieces) fs.writeFileSync(file, piece);
      },
    },
  };
  return fs;
}
