import fc from 'fast-check';
import { expect, test } from 'vitest';
import { patternFor } from '../../../cli/input/json/pattern.ts';
import { itemsOf } from '../../support/input.js';
import { range } from '../../support/random.js';

test.each([
  ['{"id":1.50}\n{"id":null}\n{"id":1e3}\n{"id":" a"}\n', '--field id', ['1.50', '1e3', ' a']],
  ['{"a":{"b":1},"a.b":2}\n{"a":{"b":3}}\n', '--field a.b', ['2', '3']],
  ['{"a":{"b.c":{"d":"x"}}}\n', '--field a.b.c.d', ['x']],
  ['{"u":{"id":9007199254740992},"id":9007199254740993}\n', '--field id', ['9007199254740993']],
  ['{"u":{"id":9007199254740992},"id":9007199254740993}\n', '--field u.id', ['9007199254740992']],
  ['{"\\u0069d":9007199254740993}\n', '--field id', ['9007199254740993']],
  ['{"a":{"b":1}}\n{"a":null}\n{}\n', '--field a.b --skip-missing', ['1']],
  ['{\n "id": 1\n}\n{\n "id": "]"\n}\n', '--field id', ['1', ']']],
  ['[\n  "a",\n  "b"\n]\n', '', ['a', 'b']],
  ['[{"id":1}]\n[]\n[{"id":2}]', '--field id', ['1', '2']],
  ['["a,\\"]", 9007199254740993 ,\n null]', '--format json', ['a,"]', '9007199254740993']],
])('%j with %s', async (text, flags, items) => {
  expect(await itemsOf(text, flags)).toEqual(items);
});

test.each([
  ['{"id":1}\n{"ID":2}\n', /line 2: it has no field "id", only "ID".*--skip-missing/],
  ['{"id":1}\n{"id":2\n', /line 2: it is not a JSON object/],
  ['{"id":1}\n7\n', /line 2: it is not a JSON object/],
  ['{"id":[1]}\n', /line 1: .* list or an object/],
  ['{"id":{"$oid":"a"}}\n', /line 1: .*"id.\$oid"/],
  ['{"id":1,"id":2}\n', /same field twice/],
  ['{"id":"\\ud800"}\n', /surrogate/],
  ['[\n{"id":1},\n{"id":2}\n', /ends inside a JSON array/],
  ['[\n{"id":\n1},\n{"id":"2', /line 4: the file ends inside this JSON value/],
  ['[{"id":1}]]', /not open/],
  [Buffer.from('[\n{"id":"caf\xe9"}]', 'latin1'), /line 2: it is not UTF-8/],
])('%j is refused', async (text, message) => {
  await expect(itemsOf(text, '--field id')).rejects.toThrow(message);
});

test('an array on one line may be longer than a line', { tags: ['exhaustive'] }, async () => {
  const padding = 'x'.repeat(200_000);
  const text = JSON.stringify(range(90, (id) => ({ padding, id })));
  expect(await itemsOf(text, '--field id')).toEqual(range(90, String));
});

test('the pattern takes nothing that JSON.parse refuses or reads otherwise', () => {
  const key = fc.constantFrom('a', 'b', 'a.b', 'ab', '"');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(key, fc.double({ noNaN: true }), fc.constantFrom(true, null, '}', '\n')),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(key, tie('value'), { maxKeys: 3 }),
    ),
  }));
  const inner = fc.record({ ab: value, b: value }, { requiredKeys: ['b'] });
  const record = fc.record({ b: value, a: inner, 'a.b': value }, { requiredKeys: ['a'] });
  const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...',"{}[]: 0\\\t'));
  const pattern = patternFor('a.b');
  let matches = 0;
  fc.assert(
    fc.property(record, fc.nat(1), fc.array(edit, { maxLength: 2 }), (object, indent, edits) => {
      const text = edits.reduce(
        (old, [at, cut, added]) =>
          old.slice(0, at % old.length) + added + old.slice((at % old.length) + cut),
        JSON.stringify(object, null, indent),
      );
      const match = pattern.exec(text);
      if (!match) return;
      matches++;
      const parsed = JSON.parse(text);
      expect(parsed).not.toHaveProperty(['a.b']);
      expect(JSON.parse(match[1] ?? match[2] ?? 'null')).toBe(parsed.a.b);
    }),
    { numRuns: 5000 },
  );
  expect(matches).toBeGreaterThan(100);
});

test('--skip-missing does not skip a value that lies in a list', async () => {
  await expect(itemsOf('{"u":[{"id":1}]}\n', '--field u.id --skip-missing')).rejects.toThrow(
    'is a list',
  );
});
