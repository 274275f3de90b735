// Needs Debian's bowtie2-examples: the genome of the lambda phage, and reads simulated from it.

import fs from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bloomery, spawnServer } from '../support/process.js';
import { range } from '../support/random.js';
import { reverseComplement } from '../support/sequences.js';

const GENOME = '/usr/share/doc/bowtie2/examples/reference/lambda_virus.fa.gz';
const READS = '/usr/share/doc/bowtie2/examples/reads/reads_1.fq.gz';
const linesOf = (file) =>
  String(gunzipSync(fs.readFileSync(file)))
    .trim()
    .split('\n');
const windowsOf = (sequence) =>
  range(Math.max(0, sequence.length - 30), (at) => sequence.slice(at, at + 31));

test.each([false, true])(
  'every k-mer that an exact set finds is found, and the rest stay within the rate (canonical: %s)',
  async (isCanonical) => {
    const { client, port } = await spawnServer();
    const url = ['--url', `redis://127.0.0.1:${port}`];
    const genome = linesOf(GENOME).slice(1).join('');
    const exact = new Set(
      [genome, ...(isCanonical ? [reverseComplement(genome)] : [])].flatMap(windowsOf),
    );
    expect(
      (
        await bloomery([
          'kmer',
          'load',
          'lambda',
          GENOME,
          ...(isCanonical ? ['--canonical'] : []),
          ...url,
        ])
      ).stdout,
    ).toContain('48,472 k-mers');

    const lines = linesOf(READS);
    const reads = lines.filter((_, index) => index % 4 === 1);
    const answers = await client.pipeline(reads.map((read) => ['KMER.HITS', 'lambda', read]));
    const tally = { missed: 0, others: 0, falsePositives: 0 };
    const rows = reads.map((read, index) => {
      const kmers = [...windowsOf(read).entries()].filter(([, kmer]) => !kmer.includes('N'));
      for (const [at, kmer] of kmers) {
        const isHit = answers[index][at] === '1';
        tally.missed += Number(exact.has(kmer) && !isHit);
        tally.others += Number(!exact.has(kmer));
        tally.falsePositives += Number(!exact.has(kmer) && isHit);
      }
      return `${lines[4 * index].slice(1)}\t${kmers.length}\t${answers[index].split('1').length - 1}\n`;
    });
    expect(tally.missed).toBe(0);
    expect(tally.others > 50_000).toBe(true);
    expect(tally.falsePositives / tally.others).toBeLessThan(0.01);
    expect((await bloomery(['kmer', 'query', 'lambda', READS, ...url])).stdout).toBe(rows.join(''));
  },
);
