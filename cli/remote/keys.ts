import { randomBytes } from 'node:crypto';
import { codeIn } from '../../client/replies.ts';
import { BLOOM, CUCKOO, type FamilyTraits, familyOfType } from '../../filters/families/traits.ts';
import type { ItemType } from '../../filters/filter.ts';
import { BYTES, itemTypeNamed } from '../../filters/items/types.ts';
import { isPartedType } from '../../filters/parts/head.ts';
import { parsePartKey } from '../../filters/parts/names.ts';
import { fieldsOf } from '../../protocol/fields.ts';
import { slotOf } from '../../protocol/slots.ts';
import { Exit, Failure, fail, UnknownOutcome } from '../shell/failure.ts';
import { type Argument, type Client, type Reply, ServerError } from './client.ts';

export type Key = string | Buffer;

const ASIDE_MARK = ':bloomery-building:';
/** A filter being built expires this long after its builder dies. */
const ASIDE_TTL_SECONDS = 600;
const ASIDE_REFRESH_MS = 30_000;
const MAX_TAGGED_KEY_BYTES = 1024;

export async function typeOf(client: Client, key: Key): Promise<string> {
  return String(await client.call('TYPE', key));
}

/** The family of the filter at a key, or undefined if there is no such key. */
export async function findFamily(client: Client, key: Key): Promise<FamilyTraits | undefined> {
  const type = await typeOf(client, key);
  if (isPartedType(type)) return familyOfParts(client, key);
  return type === 'none'
    ? undefined
    : (familyOfType(type) ?? fail(Exit.failed, `${key} holds a ${type}, not a filter`));
}

export async function hasParts(client: Client, key: Key): Promise<boolean> {
  return isPartedType(await typeOf(client, key));
}

export async function familyOfParts(client: Client, key: Key): Promise<FamilyTraits> {
  const { family } = fieldsOf(await client.call('FILTERSTATE', key));
  return String(family) === CUCKOO.name ? CUCKOO : BLOOM;
}

export async function requireFamily(client: Client, key: Key): Promise<FamilyTraits> {
  return (
    (await findFamily(client, key)) ??
    fail(Exit.failed, `there is no filter named ${key} on ${client.address}`)
  );
}

/** Refuses a filter that LOADCHUNK has not finished. Returns its epoch, if the server keeps one. */
export async function requireComplete(client: Client, key: Key): Promise<number | undefined> {
  const reply = await client.callIfPossible('FILTERSTATE', key).catch((error: unknown) => {
    const part = parsePartKey(Buffer.from(key).toString('latin1'));
    if (part && error instanceof ServerError && error.reply === 'ERR not found')
      fail(Exit.failed, `part ${part.index} of the filter is missing`);
    throw error;
  });
  return reply === undefined ? undefined : epochIn(reply, key);
}

/** The same, from a reply to FILTERSTATE. */
export function epochIn(reply: Reply, key: Key): number {
  const { epoch, 'missing-bytes': missingBytes } = fieldsOf(reply);
  if (missingBytes !== 0)
    fail(
      Exit.failed,
      `${key} is incomplete: LOADCHUNK has yet to deliver ${missingBytes} of its bytes`,
    );
  return Number(epoch);
}

/** A command and its time, such as PEXPIREAT 1800000000000; or PERSIST alone. */
export type Expiry = readonly Argument[];
const NO_EXPIRY: Expiry = ['PERSIST'];

/** How to give another key this one's expiry; undefined if there is no such key. */
export async function expiryOf(client: Client, key: Key): Promise<Expiry | undefined> {
  const ask = async (getter: string, setter: string): Promise<Expiry | undefined> => {
    const time = Number(await client.call(getter, key));
    if (time < 0) return time === -1 ? NO_EXPIRY : undefined;
    // Beyond this the reply has been rounded, and such a time is as good as never.
    return [setter, Math.min(time, Number.MAX_SAFE_INTEGER)];
  };
  // Redis 6 can only tell the time that is left.
  return ask('PEXPIRETIME', 'PEXPIREAT').catch((error) =>
    error instanceof ServerError ? ask('PTTL', 'PEXPIRE') : Promise.reject(error),
  );
}

export function keyTaken(key: Key): never {
  fail(Exit.failed, `${key} exists already: --replace would swap it for the new one`);
}

export const isAside = (key: Buffer): boolean => key.includes(ASIDE_MARK);

/** A new name that starts with the key, and is in its slot of a cluster, as RENAME needs. */
function asideNameOf(key: Buffer): Buffer {
  const text = key.toString('latin1');
  const tag = key.length <= MAX_TAGGED_KEY_BYTES && /^[^{}]+$/.test(text) ? `{${text}}` : '';
  // The first try fits, unless the key has a brace that makes no tag.
  for (;;) {
    const name = Buffer.from(text + ASIDE_MARK + randomBytes(6).toString('hex') + tag, 'latin1');
    if (key.length > MAX_TAGGED_KEY_BYTES || slotOf(name) === slotOf(key)) return name;
  }
}

/** Waits for the step that gives a key a new filter. Only a plain refusal shows that it did not. */
export async function swapping<Result>(key: Key, step: Promise<Result>): Promise<Result> {
  try {
    return await step;
  } catch (error) {
    const isRefused =
      error instanceof ServerError && !['CLUSTERDOWN', 'PARTDOWN'].includes(codeIn(error.reply));
    if (isRefused || !(error instanceof Failure)) throw error;
    throw new UnknownOutcome(
      error.exitCode,
      `${error.message} (${key} may get the new filter even so)`,
    );
  }
}

/** A filter under a name of its own, which takes its real one only when it is whole. */
export class Aside {
  readonly key: Buffer;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Client,
    private readonly finalKey: Key,
  ) {
    this.key = asideNameOf(Buffer.from(finalKey));
  }

  /** Call once the key exists. */
  async guard(): Promise<void> {
    const refresh = (): Promise<unknown> => this.client.call('EXPIRE', this.key, ASIDE_TTL_SECONDS);
    this.timer ??= setInterval(() => refresh().catch(() => {}), ASIDE_REFRESH_MS).unref();
    await refresh();
  }

  async publish(replaces: boolean, [command, ...time]: Expiry = NO_EXPIRY): Promise<void> {
    clearInterval(this.timer);
    const { client, key, finalKey } = this;
    const expire = [command, key, ...time];
    const rename = [replaces ? 'RENAME' : 'RENAMENX', key, finalKey];
    // A filter with parts cannot be renamed in a transaction.
    const [, renamed] =
      (await hasParts(client, key)) || (await hasParts(client, finalKey))
        ? [await client.call(...expire), await swapping(finalKey, client.call(...rename))]
        : await swapping(finalKey, client.atomically([expire, rename]));
    if (renamed === 0) keyTaken(finalKey);
  }

  /** Removes the key, unless it has been published. */
  async discard(): Promise<void> {
    clearInterval(this.timer);
    await this.client.call('DEL', this.key).catch(() => {});
  }
}

export interface FillPlan {
  readonly exists: boolean;
  readonly replaces: boolean;
  create(key: Key): Promise<void>;
}

/** An export that failed often leaves an empty file, and a filter made of it would deny every record. */
export function refuseEmpty(fileName: string, noun: string): never {
  fail(
    Exit.input,
    `${fileName} holds no ${noun}, so a filter made of it would report "absent" for everything`,
  );
}

/** Fills the filter at a key, creating it if need be; or fills a new one aside and swaps it in, with the old one's expiry. */
export async function fillFilter(
  client: Client,
  key: Key,
  { exists, replaces, create }: FillPlan,
  fill: (key: Key) => Promise<void>,
): Promise<void> {
  if (!replaces) {
    if (!exists) await create(key);
    return fill(key);
  }
  const aside = new Aside(client, key);
  try {
    await create(aside.key);
    await aside.guard();
    await fill(aside.key);
    await aside.publish(true, await expiryOf(client, key));
  } finally {
    await aside.discard();
  }
}

/** The type of a filter's items. RedisBloom and earlier releases have only bytes. */
export async function askItemType(client: Client, key: Key): Promise<ItemType> {
  const state = await client.callIfPossible('FILTERSTATE', key);
  return itemTypeNamed(String((state && fieldsOf(state).as) ?? BYTES.name));
}

/** The same, and it must be the one that --as has given, if any. */
export async function requireItemType(
  client: Client,
  key: Key,
  given: ItemType | undefined,
): Promise<ItemType> {
  const itemType = await askItemType(client, key);
  if (itemType !== (given ?? itemType))
    fail(
      Exit.failed,
      `${key} compares items as ${itemType.name}: only "bloomery rebuild --as" or "bloomery load --replace --as" changes that`,
    );
  return itemType;
}
