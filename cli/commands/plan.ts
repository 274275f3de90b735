import { describePlan, planBloom } from '../../filters/bloom/plan.ts';
import { planCuckoo } from '../../filters/cuckoo/native-state.ts';
import { packedBytes } from '../../filters/cuckoo/packed-table.ts';
import { OptionError } from '../../filters/errors.ts';
import { describeFuse } from '../../filters/fuse/state.ts';
import { LAYOUTS } from '../../filters/layouts/index.ts';
import { formatBytes } from '../../text/figures.ts';
import { Exit, fail } from '../shell/failure.ts';
import { print } from '../shell/output.ts';
import { DEFAULT_RATE, parseSize, type Subcommand } from '../shell/subcommand.ts';

const COLUMNS = ['layout', 'memory', 'bits/item', 'hashes', 'if it may grow'];
const WIDTHS = [14, 10, 11, 8, 0];

type Planner = (grows: boolean) => { bytes: number; hashes: number | string };

export const plan: Subcommand = {
  name: 'plan',
  operands: [],
  summary: 'Prints the memory and hashes that each layout needs. It needs no server.',
  options: {
    capacity: { value: 'N', help: 'How many items, such as 100M.' },
    error: { value: 'RATE', help: 'The false-positive rate, such as 0.1%; 1% by default.' },
  },

  run(_, values) {
    const { capacity = fail(Exit.usage, 'plan needs --capacity'), errorRate = DEFAULT_RATE } =
      parseSize(values);
    const planners = LAYOUTS.filter(({ foreign }) => !foreign).map((layout): [string, Planner] => [
      layout.name,
      (grows) =>
        describePlan(
          planBloom({
            layout,
            capacity,
            errorRate,
            mode: grows ? 'grow' : 'refuse',
            expansion: 2,
            hashes: 0,
            stride: 0,
            seed: 0n,
          }),
        ),
    ]);
    planners.push([
      'fuse',
      (grows) => describeFuse({ errorRate, mode: grows ? 'grow' : 'refuse' }, capacity),
    ]);
    planners.push([
      'cuckoo',
      (grows) => ({
        bytes: packedBytes(planCuckoo({ capacity, errorRate, expansion: Number(grows) }).tables[0]),
        hashes: '-',
      }),
    ]);

    const rows = planners.map(([name, planner]) => {
      const [fixed, growing] = [false, true].map((grows) => attempt(planner, grows));
      if (!fixed) return [name, 'out of reach'];
      return [
        name,
        formatBytes(fixed.bytes),
        ((8 * fixed.bytes) / capacity).toFixed(1),
        fixed.hashes,
        growing ? formatBytes(growing.bytes) : 'out of reach',
      ];
    });
    return print(
      [COLUMNS, ...rows]
        .map(
          (cells) =>
            `${cells.map((cell, column) => String(cell).padEnd(WIDTHS[column])).join('')}\n`,
        )
        .join(''),
    );
  },
};

function attempt(planner: Planner, grows: boolean): ReturnType<Planner> | undefined {
  try {
    return planner(grows);
  } catch (error) {
    if (error instanceof OptionError) return undefined;
    throw error;
  }
}
