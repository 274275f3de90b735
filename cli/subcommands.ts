import type { Subcommand } from './shell/subcommand.ts';

/** Each is loaded, with the libraries that it uses, only when it is asked for. */
const LOADERS: Record<string, () => Promise<Subcommand>> = {
  follow: async () => (await import('./commands/follow.ts')).follow,
  unfollow: async () => (await import('./commands/follow.ts')).unfollow,
  load: async () => (await import('./commands/load.ts')).load,
  check: async () => (await import('./commands/check.ts')).check,
  rebuild: async () => (await import('./commands/rebuild.ts')).rebuild,
  info: async () => (await import('./commands/info.ts')).info,
  plan: async () => (await import('./commands/plan.ts')).plan,
  export: async () => (await import('./commands/export.ts')).exportCommand,
  import: async () => (await import('./commands/import.ts')).importCommand,
  copy: async () => (await import('./commands/copy.ts')).copy,
  'cluster init': async () => (await import('./cluster/init.ts')).init,
  'cluster status': async () => (await import('./cluster/status.ts')).status,
  'cluster rebalance': async () => (await import('./cluster/rebalance.ts')).rebalance,
  'cluster drain': async () => (await import('./cluster/rebalance.ts')).drain,
  'cluster failover': async () => (await import('./cluster/failover.ts')).failover,
  'cluster local': async () => (await import('./cluster/local.ts')).local,
  'kmer load': async () => (await import('./commands/kmer.ts')).kmerLoad,
  'kmer query': async () => (await import('./commands/kmer.ts')).kmerQuery,
};

const NAMES = Object.keys(LOADERS);

export const FIRST_WORDS = [...new Set(NAMES.map((name) => name.split(' ')[0]))];

/** The subcommand that the arguments start with. */
export function findSubcommand(args: readonly string[]): Promise<Subcommand> | undefined {
  const name = NAMES.find((each) => each.split(' ').every((word, index) => args[index] === word));
  return name === undefined ? undefined : LOADERS[name]();
}

/** All of them, or those with this first word. */
export function loadSubcommands(firstWord?: string): Promise<Subcommand[]> {
  const names = NAMES.filter((name) => firstWord === undefined || name.split(' ')[0] === firstWord);
  return Promise.all(names.map((name) => LOADERS[name]()));
}
