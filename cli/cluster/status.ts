import { addressOf } from '../../client/address.ts';
import type { View } from '../../client/cluster/records.ts';
import {
  type ClusterNode,
  countSlots,
  formatRanges,
  runningNodes,
  type Shard,
} from '../../protocol/topology.ts';
import { counted } from '../../text/figures.ts';
import { Exit } from '../shell/failure.ts';
import { print } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';
import { Admin, ETCD_OPTIONS } from './admin.ts';

const SHOWN_RANGES = 6;

export const status: Subcommand = {
  name: 'cluster status',
  operands: [],
  summary: 'Shows each shard, its slots and its nodes. It fails unless every slot has a primary.',
  options: { json: { help: 'Print JSON.' }, ...ETCD_OPTIONS },

  async run(_, values) {
    const view = await new Admin(values).read();
    const { shards } = view.topology();
    if (!view.slots || shards.some(({ ranges, primary }) => ranges.length > 0 && !primary))
      process.exitCode = Exit.failed;
    if (!values.json) return print(describeCluster(view));
    const nodeOf = ({ id, host, port }: ClusterNode): ClusterNode => ({ id, host, port });
    const plain = shards.map((shard) => ({
      ...shard,
      primary: shard.primary ? nodeOf(shard.primary) : null,
      replicas: shard.replicas.map(nodeOf),
    }));
    return print(`${JSON.stringify({ shards: plain }, undefined, 2)}\n`);
  },
};

export function describeCluster(view: View): string {
  const hint = view.slots ? '' : 'No shard has slots yet: run "bloomery cluster init".\n';
  const move = view.activeMove;
  const moving = move
    ? `Moving ${counted(countSlots([move]), 'slot')} from ${move.from} to ${move.to}.\n`
    : '';
  return view.topology().shards.map(describeShard).join('') + hint + moving;
}

function describeShard(shard: Shard): string {
  const { name, ranges, primary, inSync } = shard;
  const running = runningNodes(shard);
  const roleOf = (node: ClusterNode): string =>
    node === primary
      ? 'primary'
      : `replica, ${inSync.includes(node.id) ? 'in sync' : 'not in sync'}`;
  const lines = [
    ...running.map(
      (node) => `${node.id.slice(0, 8)}  ${addressOf(node).padEnd(21)}  ${roleOf(node)}`,
    ),
    ...inSync
      .filter((id) => !running.some((node) => node.id === id))
      .map((id) => `${id.slice(0, 8)}  ${'not running'.padEnd(21)}  in sync`),
    ...(primary
      ? []
      : [`No primary: start a node that is in sync, or see "bloomery cluster failover ${name}".`]),
  ];
  const shown = [
    ...formatRanges(ranges.slice(0, SHOWN_RANGES)),
    ranges.length > SHOWN_RANGES ? '...' : '',
  ];
  const slots = `${counted(countSlots([shard]), 'slot')} ${shown.join(' ')}`.trim();
  return `${name}: ${slots}\n${lines.map((line) => `  ${line}\n`).join('')}`;
}
