import os from 'node:os';
import path from 'node:path';
import { readIfPossible } from './proc.ts';

/** The memory of the machine, or of the container if that has a lower limit. */
export function availableBytes(): number {
  return Math.min(os.totalmem(), cgroupLimitBytes());
}

/**
 * The least hard limit of this process's cgroup and of those above it. Node's `constrainedMemory`
 * will not do: it also counts the soft limit, which kills nothing, and it looks at no parent.
 */
export function cgroupLimitBytes(root = '/'): number {
  const read = (...parts: string[]): string => readIfPossible(path.join(root, ...parts));
  const memberships = read('proc/self/cgroup');
  const limits = memoryMounts(read('proc/self/mountinfo')).flatMap(
    ({ isVersion1, subtree, directory }) => {
      const membership = isVersion1 ? /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)$/m : /^0::(.*)$/m;
      const own = path.posix.relative(subtree, membership.exec(memberships)?.[1] ?? subtree);
      const names = own.startsWith('..') ? [] : own.split('/');
      return [...Array(names.length + 1).keys()].flatMap((depth) => {
        const readHere = (file: string): string => read(directory, ...names.slice(0, depth), file);
        // Version 1 also tells the limits above the part of the tree that a container can see.
        return isVersion1
          ? [
              readHere('memory.limit_in_bytes'),
              /^hierarchical_memory_limit (\d+)/m.exec(readHere('memory.stat'))?.[1],
            ]
          : [readHere('memory.max')];
      });
    },
  );
  return Math.min(...limits.map(Number).filter((limit) => limit > 0));
}

/** Where cgroups that can limit memory are mounted, and which part of their tree each mount shows. */
function memoryMounts(
  mountInfo: string,
): { isVersion1: boolean; subtree: string; directory: string }[] {
  const mounts = mountInfo.matchAll(
    /^(?:\S+ ){3}(\S+) (\S+) .* - (?:cgroup2 |(cgroup) \S+ \S*\bmemory\b)/gm,
  );
  return [...mounts].map(([, subtree, directory, version1]) => ({
    isVersion1: version1 !== undefined,
    subtree: withoutEscapes(subtree),
    directory: withoutEscapes(directory),
  }));
}

function withoutEscapes(text: string): string {
  return text.replace(/\\([0-7]{3})/g, (_, octal) =>
    String.fromCharCode(Number.parseInt(octal, 8)),
  );
}
