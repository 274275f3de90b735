import { refuse } from '../../engine/arguments/errors.ts';
import type { PartedForm } from '../../engine/parts/form.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { MAX_SAMPLED_ITEMS } from '../../storage/keyspace/zero-sample.ts';
import { BAD_MARK, replaySet, stepOf } from './steps.ts';

/** Each part has a source of its own, and its node's clock. So a mark is a list, with one for each part. */
const withParts: PartedForm = {
  async run(call, parted) {
    const { args, reply } = call;
    stepOf(call);
    const [step, token, ...rest] = args.texts(2);
    const word = step.toUpperCase();
    const marks = word === 'VOUCH' ? rest[0].split(',') : [];
    if (word === 'VOUCH' && marks.length !== parted.parts.length) refuse(BAD_MARK);
    const first = parted.parts.slice(0, 1);
    // The first part decides between two followers, which could otherwise each hold some parts for ever.
    if (word === 'CLAIM')
      await parted.callEach((part) => ['FILTERSOURCE', part, step, token, ...rest], {
        lane: 'writes',
        parts: first,
      });
    const replies = await parted.callEach(
      (part, index) => [
        'FILTERSOURCE',
        part,
        step,
        token,
        ...(word === 'VOUCH' ? [marks[index], rest[1]] : rest),
      ],
      { lane: 'writes', parts: word === 'AUDITED' ? first : undefined },
    );
    const texts = (replies as (Buffer | null)[][])
      .flat()
      .map((text) => text?.toString('latin1') ?? null);
    if (word === 'MARK') reply.value(texts.join());
    else if (word === 'CLAIM') reply.value([...new Set(texts)]);
    else if (word === 'SAMPLE') reply.value(someOf(texts));
    else reply.ok();
  },
};

export const filtersource: Command = {
  name: 'filtersource',
  syntax:
    'key (CLAIM token name [MAXLAG milliseconds:int] [AUDIT] | MARK token | VOUCH token mark position | SUSPEND token reason | REBUILD token id | SAMPLE token | AUDITED token asked:int hidden:int | RELEASE token)',
  summary:
    'Keeps a FOLLOWED filter readable, by vouching that it has every row of its source. "bloomery follow" uses it.',
  arity: -4,
  flags: ['write'],
  // SAMPLE returns what other clients have looked up.
  categories: ['keyspace', 'dangerous'],
  keys: FIRST_KEY,
  withParts,
  run: (call) =>
    call.origin.isAccepted && call.args.keyword(2) === 'SET'
      ? replaySet(call)
      : stepOf(call).run(call),
};

function someOf<Item>(items: Item[]): Item[] {
  while (items.length > MAX_SAMPLED_ITEMS)
    items[Math.floor(Math.random() * (items.length - 1))] = items.pop() as Item;
  return items;
}
