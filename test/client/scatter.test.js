import { expect, test } from 'vitest';
import { ErrorReply } from '../../client/replies.ts';
import { commandWithShare, scatterOverParts } from '../../client/scatter.ts';
import { BYTES } from '../../filters/items/types.ts';
import { splitByPart } from '../../filters/parts/shares.ts';
import { spansOf } from '../../library/spans.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import { numbered } from '../support/random.js';

const ITEMS = numbered('item', 40);
const FULL = new ErrorReply('ERR non scaling filter is full');

test.each([3, 1024])('over %i parts, each item goes to its own and back', async (parts) => {
  const batch = spansOf(ITEMS);
  const expected = splitByPart(batch, 2, { parts, itemType: BYTES });
  const results = await scatterOverParts(batch, 2, { parts, itemType: BYTES }, async (shares) =>
    shares.map((share) => {
      const items = share.items.map((item) => ITEMS[item]);
      expect(share.items).toEqual(expected[share.part]);
      expect(items).not.toEqual([]);
      expect(commandWithShare(['GO'], batch, share)).toEqual(encodeCommand(['GO', ...items]));
      return items;
    }),
  );
  expect(results).toEqual(ITEMS.slice(2));
});

test.each([
  ['an error stands for every item', FULL, [FULL, FULL, FULL]],
  ['a last error stands for the rest', [1, FULL], [1, FULL, FULL]],
  ['a last 0 stands for no other item', [1, 0], [1, 0, expect.any(ErrorReply)]],
])("in a part's reply, %s", async (_, reply, results) => {
  const batch = spansOf(['a', 'b', 'c']);
  expect(
    await scatterOverParts(batch, 0, { parts: 1, itemType: BYTES }, async () => [reply]),
  ).toEqual(results);
});
