// What AS costs: the same lookups on a filter of bytes, and on one of each type.

import { lookupItem } from './support/items.ts';
import { drive } from './support/load.ts';
import { median, table } from './support/report.ts';
import { NO_PERSISTENCE, startBloomery } from './support/targets.ts';
import type { Traffic } from './support/traffic.ts';

const ADDED = 2e5;
const LOOKUPS = 1e6;

const hexOf = (value: number): string => value.toString(16).toUpperCase().padStart(12, '0');
/** All the items of a row have one length. */
const ROWS: [as: string, label: string, itemOf: (value: number) => string][] = [
  ['integer', '12 digits', (value) => String(1e11 + value)],
  ['uuid', 'upper case, with hyphens', (value) => `A0EEBC99-9C0B-4EF8-BB6D-${hexOf(value)}`],
  ['folded', 'ASCII emails of 29 bytes', (value) => `User${hexOf(value)}@Example.test`],
  ['folded', 'Cyrillic, 36 bytes', (value) => `Пользователь${hexOf(value)}`],
];

export async function benchTypes(rounds: number): Promise<void> {
  const server = await startBloomery(NO_PERSISTENCE);
  const layouts = ['classic', 'multiblock32'];
  const row = table('BF.MEXISTS of 1000 items with AS, as a share of the rate for bytes', [
    'AS',
    'items',
    ...layouts,
  ]);
  for (const [as, label, itemOf] of ROWS) {
    const shares: string[] = [];
    for (const layout of layouts) {
      const lookups = [];
      for (const type of ['bytes', as]) {
        await server.call('DEL', type);
        await server.call('BF.CREATE', type, 'CAPACITY', 1e7, 'LAYOUT', layout, 'AS', type);
        await drive(server, trafficOf(['BF.MADD', type], ADDED, itemOf), { connections: 4 });
        lookups.push(
          trafficOf(['BF.MEXISTS', type], LOOKUPS, (index) => itemOf(lookupItem(index, ADDED))),
        );
      }
      const ratios: number[] = [];
      for (let round = 0; round <= rounds; round++) {
        const plain = await drive(server, lookups[0], { connections: 4 });
        const typed = await drive(server, lookups[1], { connections: 4 });
        if (round > 0) ratios.push(plain.cpuSeconds / typed.cpuSeconds);
      }
      if (lookups[1].replies.includes('-')) throw new Error('a lookup has failed');
      shares.push(`${Math.round(100 * median(ratios))}%`);
    }
    row(as, label, ...shares);
  }
  await server.stop();
}

function trafficOf(
  args: readonly string[],
  items: number,
  itemAt: (index: number) => string,
): Traffic {
  const messages = Array.from({ length: items / 1000 }, (_, message) => {
    const some = [
      ...args,
      ...Array.from({ length: 1000 }, (_, index) => itemAt(1000 * message + index)),
    ];
    const bulks = some.map((text) => `$${Buffer.byteLength(text)}\r\n${text}\r\n`);
    return Buffer.from(`*${some.length}\r\n${bulks.join('')}`);
  });
  const replyBytes = '*1000\r\n'.length + 1000 * ':1\r\n'.length;
  return { messages, replyBytes, replies: Buffer.alloc(messages.length * replyBytes) };
}
