import { setTimeout as sleep } from 'node:timers/promises';
import { BLOOM, CUCKOO } from '../../filters/families/traits.ts';
import { counted } from '../../text/figures.ts';
import { INPUT_OPTIONS, VALUE_OPTIONS } from '../input/options.ts';
import { Program } from '../input/program.ts';
import { ItemSource } from '../input/sources/item-source.ts';
import { DRY_RUN, previewItems } from '../input/sources/preview.ts';
import { type Argument, Client } from '../remote/client.ts';
import { UNCOUNTED_CAPACITY } from '../remote/create.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { askItemType, findFamily, swapping } from '../remote/keys.ts';
import { warnIfOverfull } from '../remote/rate-check.ts';
import { capacityAfter, RemoteRebuild, withRoomToGrow } from '../remote/rebuild.ts';
import { type RemoteFilter, readOutline } from '../remote/scandump.ts';
import { Exit, Failure, fail } from '../shell/failure.ts';
import { note, print, withProgress } from '../shell/output.ts';
import { DEFAULT_RATE, parseSize, type Subcommand, type Values } from '../shell/subcommand.ts';

const DEFAULT_SETTLE_SECONDS = 10;
const MAX_SETTLE_SECONDS = 86_400;
const SMALLEST_CAPACITY = 1000;
/** Ctrl-C reaches the command too, and we may hear of its exit before we hear of the signal. */
const SIGNAL_GRACE_MS = 100;

export const rebuild: Subcommand = {
  name: 'rebuild',
  operands: ['KEY', 'FILE...'],
  takesCommand: true,
  summary:
    'Builds a filter from the output of an export command while writers go on, and swaps it in if the command exits with 0.',
  options: {
    settle: {
      value: 'SECONDS',
      help: `Wait this long before the export, for rows that are in the filter but not yet committed; ${DEFAULT_SETTLE_SECONDS} by default.`,
    },
    restart: { help: 'Take over from a rebuild that is under way.' },
    force: { help: "Commit even with no items, or under half of the old filter's." },
    capacity: {
      value: 'N',
      help: "By default the old filter's, or 1.5 times its items if that is more.",
    },
    error: { value: 'RATE', help: "By default the old filter's; 1% for a new key." },
    layout: { value: 'NAME', help: "By default the old filter's. fuse is the smallest." },
    parts: {
      value: 'N',
      help: 'Split a new key into so many parts, which a cluster spreads over its shards.',
    },
    cuckoo: { help: 'Make a new key a cuckoo filter.' },
    ...INPUT_OPTIONS,
    ...VALUE_OPTIONS,
    ...DRY_RUN,
    ...CONNECTION_OPTIONS,
  },

  async run([key, ...paths], values, command) {
    const settleMs = 1000 * parseSettle(values.settle);
    parseSize(values);
    const program = command.length > 0 ? new Program(command) : undefined;
    const source = new ItemSource(program ? ['-'] : paths, values, program);
    if (values['dry-run']) return readingAll(program, () => previewItems(source));

    const remote = await findRemote(await Client.connect(values, key), key, values);
    const job = new RemoteRebuild(remote);
    const { state, unfinished, 'old-items': oldItems } = await job.status();
    const isUnderWay = String(state) === 'building';
    if (isUnderWay && !values.restart)
      fail(
        Exit.failed,
        `${key} is being rebuilt already. If whatever began that has died, give --restart`,
      );
    const exists = (await remote.client.call('EXISTS', key)) === 1;
    const isNew = unfinished === 1 || !exists;
    if (exists) source.defaultTo(await askItemType(remote.client, key));
    const options = await optionsOf(remote, isNew ? undefined : Number(oldItems), source, values);
    const interrupted = interruption();
    // It may come while BEGIN is on its way, and is then acted on as soon as there is an ID.
    interrupted.catch(() => {});
    await job.begin(options, isUnderWay);
    if (!program)
      note(
        `${source.files.name} must be newer than this rebuild's BEGIN, or rows written in between will be reported absent. It is safer to give the export command after "--"`,
      );
    try {
      // A row that was deleted just before the export is not in the new filter, so its delete must arrive before the swap.
      const lateMs = (await job.canDelete(values.layout)) ? settleMs : 0;
      const work = async (): Promise<void> => {
        await wait(settleMs, 'writers to commit');
        await fill(job, source, program);
        await wait(lateMs, 'deletes to arrive');
        await sleep(SIGNAL_GRACE_MS);
      };
      await Promise.race([work(), interrupted]);
      if (job.items === 0 && !values.force)
        fail(Exit.input, `${source.files.name} holds no items: if that is right, give --force`);
      await swapping(key, job.commit(values.force !== undefined));
    } catch (error) {
      program?.kill();
      remote.client.close();
      // An ABORT would delete a key that writers have come to depend on.
      const outcome =
        unfinished === 1
          ? `${key} stays unfinished, and takes adds: try again with --restart`
          : await job.abort(() => Client.connect(values, key));
      if (error instanceof Error) error.message += ` (${outcome})`;
      throw error;
    }
    if (source.emptyValues > 0) note(`${counted(source.emptyValues, 'row')} had no value to load`);
    await warnIfOverfull(remote, job.items);
    await print(`rebuilt ${key} from ${counted(job.items, 'item')}\n`);
  },
};

function parseSettle(text: string | undefined): number {
  const seconds = Number(text ?? DEFAULT_SETTLE_SECONDS);
  return text !== '' && seconds >= 0 && seconds <= MAX_SETTLE_SECONDS
    ? seconds
    : fail(Exit.usage, `--settle takes seconds from 0 to ${MAX_SETTLE_SECONDS}, not "${text}"`);
}

async function findRemote(client: Client, key: string, values: Values): Promise<RemoteFilter> {
  const family = (await findFamily(client, key)) ?? (values.cuckoo ? CUCKOO : BLOOM);
  if (family.input !== 'items')
    fail(Exit.failed, `${key} is a ${family.label} filter, which cannot be rebuilt`);
  if (values.cuckoo && family !== CUCKOO)
    fail(Exit.failed, `${key} is a ${family.label} filter, and --cuckoo is only for a new key`);
  if (values.layout && family !== BLOOM) fail(Exit.usage, '--layout is only for Bloom filters');
  return { client, key, family };
}

/** The options of BEGIN. Whatever they leave out, the server takes from the old filter, if there is one. */
async function optionsOf(
  remote: RemoteFilter,
  oldItems: number | undefined,
  source: ItemSource,
  values: Values,
): Promise<Argument[]> {
  const isNew = oldItems === undefined;
  let { capacity, errorRate, parts } = parseSize(values);
  if (capacity === undefined) {
    const items = source.files.isRereadable ? await source.count() : undefined;
    if (!isNew)
      capacity = capacityAfter((await readOutline(remote)).filter, Math.max(oldItems, items ?? 0));
    else if (items === undefined) capacity = UNCOUNTED_CAPACITY;
    else capacity = Math.max(SMALLEST_CAPACITY, withRoomToGrow(items));
  }
  if (isNew) errorRate ??= DEFAULT_RATE;
  return Object.entries({
    CAPACITY: capacity,
    ERROR: errorRate,
    LAYOUT: values.layout,
    PARTS: parts,
    AS: values.as,
  }).flatMap(([name, value]) => (value === undefined ? [] : [name, value]));
}

function wait(ms: number, reason: string): Promise<void> {
  if (process.stderr.isTTY && ms > 0) note(`waiting ${ms / 1000} s for ${reason}`);
  return sleep(ms);
}

async function fill(
  job: RemoteRebuild,
  source: ItemSource,
  program: Program | undefined,
): Promise<void> {
  const { files } = source;
  await readingAll(program, () =>
    withProgress('loading', files.sizeBytes, 'item', (advance) =>
      job.fill(source.batches(), () => advance(files.readBytes, job.items)),
    ),
  );
}

/** A program that died explains its broken output better than a complaint about that output. */
async function readingAll(program: Program | undefined, read: () => Promise<void>): Promise<void> {
  try {
    // Its children may keep its output open after it has failed.
    const reading = read();
    await Promise.race([reading, program?.failure ?? reading]);
  } catch (error) {
    if (program?.isDrained) await program.requireSuccess();
    program?.kill();
    throw error;
  }
  await program?.requireSuccess();
}

/** Rejects at Ctrl-C, or a like signal. A second one ends the process at once. */
function interruption(): Promise<never> {
  return new Promise((_, reject) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
      process.once(signal, () => reject(new Failure(Exit.failed, `interrupted by ${signal}`)));
  });
}
