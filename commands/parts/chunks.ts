// SCANDUMP and LOADCHUNK for a filter with parts. filters/parts/cursors.ts has their cursors.

import {
  BUILDING,
  decoding,
  ITEM_EXISTS,
  integerIn,
  NOT_AN_INTEGER,
  refuse,
  WRONG_TYPE,
} from '../../engine/arguments/errors.ts';
import type { PartedForm } from '../../engine/parts/form.ts';
import { ALWAYS } from '../../engine/table/command.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import { partedCursor, splitCursor } from '../../filters/parts/cursors.ts';
import { Head, PARTED_TYPE } from '../../filters/parts/head.ts';
import type { Request } from '../../protocol/request.ts';
import { createHead } from './lifecycle.ts';

const MAX_CURSOR = Number.MAX_SAFE_INTEGER;

export const scandumpForm: PartedForm = {
  async run({ args, reply }, parted) {
    const given = integerIn(args, 2, 0, MAX_CURSOR, NOT_AN_INTEGER);
    const head = parted.requireHead();
    if (given === 0) {
      if (head.state.rebuild?.isUnfinished) refuse(BUILDING);
      return reply.value([HEADER_CURSOR, head.with({ rebuild: undefined }).header()]);
    }
    const start = given === HEADER_CURSOR ? { part: 0, cursor: 0 } : splitCursor(given);
    for (let { part, cursor } = start; parted.parts[part]; [part, cursor] = [part + 1, 0]) {
      const scan = [`${head.traits.prefix}.SCANDUMP`, parted.parts[part].key, cursor];
      const [next, data] = (await parted.callOne(parted.parts[part], scan)) as [number, Buffer];
      if (next !== 0) return reply.value([partedCursor(part, next), data]);
    }
    return reply.value([0, '']);
  },
};

/** The head's header gives a filter whose parts are all missing, and so are errors until they arrive. */
export function loadchunkForm(traits: FamilyTraits): PartedForm {
  return {
    takes: ({ args }) => isHeadChunk(args),
    // A chunk that arrived late would overwrite later adds.
    changesHead: ALWAYS,
    async run(call, parted) {
      const { args, reply } = call;
      if (isHeadChunk(args)) {
        const head = decoding('ERR received bad data', () => Head.fromHeader(args.view(3)));
        if (head.traits !== traits) refuse(WRONG_TYPE);
        if (parted.head) refuse(ITEM_EXISTS);
        await createHead(call, parted, traits, { ...head.state, parts: head.parts });
      } else {
        const { part, cursor } = splitCursor(integerIn(args, 2, 1, MAX_CURSOR, NOT_AN_INTEGER));
        const target = parted.parts[part] ?? refuse('ERR the chunk lies outside the filter');
        await parted.changeEach((key) => [args.text(0), key, cursor, args.view(3)], {
          parts: [target],
        });
      }
      reply.ok();
    },
  };
}

function isHeadChunk(args: Request): boolean {
  return args.excerpt(3, PARTED_TYPE.length) === PARTED_TYPE && args.integer(2) === HEADER_CURSOR;
}
