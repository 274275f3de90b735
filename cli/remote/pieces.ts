import { CommandWriter } from '../../protocol/command-writer.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { formatCount, formatPercent } from '../../text/figures.ts';
import type { Piece } from '../input/sequences.ts';
import type { SequenceSource } from '../input/sources/sequence-source.ts';
import { note, withProgress } from '../shell/output.ts';
import type { Client, Reply } from './client.ts';
import type { Key } from './keys.ts';
import { pipelined } from './pipeline.ts';

/** Sends every sequence to a k-mer filter, and reports the windows that the server had to skip. */
export async function sendPieces(
  client: Client,
  command: 'KMER.ADD' | 'KMER.QUERY',
  key: Key,
  source: SequenceSource,
  accept: (replies: Reply[], pieces: Piece[]) => void | Promise<void>,
): Promise<void> {
  const info = fieldsOf(await client.call('KMER.INFO', key));
  const [k, alphabet] = [Number(info.k), String(info.alphabet).toUpperCase()];
  const send = async (pieces: Piece[]): Promise<Reply[]> => {
    if (pieces.length === 0) return [];
    const writer = new CommandWriter();
    writer.command([command, Buffer.from(key)], pieces.length);
    for (const { sequence } of pieces)
      writer.bulkText(alphabet === 'DNA' ? asDna(sequence) : sequence);
    return (await client.send(writer.view())) as Reply[];
  };
  let [symbols, windows, kmers] = [0, 0, 0];
  await withProgress('reading', source.files.sizeBytes, 'symbol', (advance) =>
    pipelined(source.pieces(k), send, async (replies, pieces) => {
      await accept(replies, pieces);
      for (const [index, { sequence }] of pieces.entries()) {
        const reply = replies[index];
        symbols += sequence.length;
        windows += Math.max(0, sequence.length - k + 1);
        kmers += Number(Array.isArray(reply) ? reply[0] : reply);
      }
      advance(source.files.readBytes, symbols);
    }),
  );
  if (kmers < windows)
    note(
      `skipped ${formatPercent(1 - kmers / windows)} of the windows (${formatCount(windows - kmers)} of ${formatCount(windows)}), which have a symbol outside the ${alphabet} alphabet`,
    );
}

/** RNA has U where DNA has T. */
function asDna(sequence: string): string {
  return sequence.replaceAll('U', 'T').replaceAll('u', 't');
}
