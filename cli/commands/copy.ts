import { familyOfType } from '../../filters/families.ts';
import { quote } from '../../protocol/words.ts';
import { Exit, Failure, fail, reporting } from '../failure.ts';
import { counted, formatBytes, note, print, withProgress } from '../output.ts';
import { Client, ServerError, TLS_OPTIONS, type Word } from '../remote/client.ts';
import { isAside, keyTaken, typeOf } from '../remote/keys.ts';
import { pipelined } from '../remote/pipeline.ts';
import { FilterReader, ServerSink } from '../remote/transfer.ts';
import type { Subcommand } from '../subcommand.ts';

const SCAN_COUNT = 1000;

/** The bytes that were copied, or why none were. */
type Outcome = number | 'other type' | 'gone' | 'repeat' | Failure;

export const copy: Subcommand = {
  name: 'copy',
  operands: [],
  summary:
    "Copies filters, with their expiry, from one server's database to another's. Each key appears only once it is whole.",
  options: {
    from: { value: 'URL', help: 'The server to read: Bloomery, or Redis with RedisBloom.' },
    to: { value: 'URL', help: 'The server to write.' },
    match: { value: 'PATTERN', help: 'Only the keys that match, as in SCAN.' },
    replace: { help: 'Swap out keys that exist.' },
    ...TLS_OPTIONS,
  },

  async run(_, values) {
    if (!values.from || !values.to) fail(Exit.usage, 'copy needs --from and --to');
    const [from, to] = [
      await Client.connect(values, values.from),
      await Client.connect(values, values.to),
    ];
    const tally = { copied: 0, sizeBytes: 0, others: 0, failed: 0, seen: 0 };
    const met = new Set<string>();
    const total = values.match ? 0 : Number(await from.call('DBSIZE'));
    await reporting(
      () => `${counted(tally.copied, 'filter')} copied`,
      () =>
        withProgress('copying', total, 'filter', (advance) =>
          pipelined(
            keysOf(from, values.match ?? '*'),
            (key) => copyKey(from, to, key, values.replace !== undefined, met),
            (outcome, key) => {
              if (typeof outcome === 'number')
                Object.assign(tally, {
                  copied: tally.copied + 1,
                  sizeBytes: tally.sizeBytes + outcome,
                });
              if (outcome === 'other type') tally.others++;
              if (outcome instanceof Failure)
                note(`${quote(key.toString('latin1'))} was not copied: ${outcome.message}`);
              if (outcome instanceof Failure) tally.failed++;
              advance(++tally.seen, tally.copied);
            },
          ),
        ),
    );
    if (tally.others > 0) note(`stepped over ${counted(tally.others, 'key')} with no filter`);
    await noteOtherDatabases(from, values.from);
    await print(`copied ${counted(tally.copied, 'filter')} (${formatBytes(tally.sizeBytes)})\n`);
    if (tally.failed > 0)
      fail(Exit.failed, `${counted(tally.failed, 'filter')} could not be copied`);
  },
};

async function* keysOf(client: Client, pattern: string): AsyncGenerator<Buffer> {
  let cursor = '0';
  do {
    const [next, keys] = (await client.call(
      'SCAN',
      cursor,
      'MATCH',
      pattern,
      'COUNT',
      SCAN_COUNT,
    )) as [Buffer, Buffer[]];
    yield* keys.filter((key) => !isAside(key));
    cursor = String(next);
  } while (cursor !== '0');
}

/** One filter's failure is reported and the rest go on, unless a server is lost. */
async function copyKey(
  from: Client,
  to: Client,
  key: Buffer,
  replaces: boolean,
  met: Set<string>,
): Promise<Outcome> {
  const type = await typeOf(from, key);
  const family = familyOfType(type);
  if (!family) return type === 'none' ? 'gone' : 'other type';
  // SCAN may repeat a key. Only filters' keys are remembered.
  if (met.has(key.toString('latin1'))) return 'repeat';
  met.add(key.toString('latin1'));
  try {
    if (!replaces && (await typeOf(to, key)) !== 'none') keyTaken(key);
    return await new FilterReader(from, key, family).copyTo(
      () => new ServerSink(to, key, family, replaces, () => expiryOf(from, key)),
    );
  } catch (error) {
    if (!(error instanceof Failure) || error.exitCode === Exit.unreachable) throw error;
    return (await typeOf(from, key)) === 'none' ? 'gone' : error;
  }
}

async function expiryOf(client: Client, key: Buffer): Promise<Word[] | undefined> {
  const ask = async (getter: string, setter: string): Promise<Word[] | undefined> => {
    const time = Number(await client.call(getter, key));
    if (time === -2) fail(Exit.failed, 'it was deleted while it was copied');
    // Beyond this the reply has been rounded, and such a time is as good as never.
    return time === -1 ? undefined : [setter, Math.min(time, Number.MAX_SAFE_INTEGER)];
  };
  // Redis 6 can only tell the time that is left.
  return ask('PEXPIRETIME', 'PEXPIREAT').catch((error) =>
    error instanceof ServerError ? ask('PTTL', 'PEXPIRE') : Promise.reject(error),
  );
}

async function noteOtherDatabases(client: Client, url: string): Promise<void> {
  const own = `db${Number(new URL(url).pathname.slice(1))}`;
  const others =
    String(await client.call('INFO', 'keyspace').catch(() => ''))
      .match(/^db\d+/gm)
      ?.filter((name) => name !== own) ?? [];
  if (others.length > 0)
    note(
      `${client.address} also has keys in ${others.join(', ')}: end both URLs with /N to copy database N`,
    );
}
