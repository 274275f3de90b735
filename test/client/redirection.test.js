import { expect, test } from 'vitest';
import { followRedirections } from '../../client/redirection.ts';
import { ErrorReply } from '../../client/replies.ts';

const movedTo = (port) => new ErrorReply(`MOVED 7 ::1:${port}`);

/** The node at each port points to the next, up to the one that gives `last`. */
async function follow(lastPort, last) {
  const asked = [];
  const outcome = await followRedirections(Promise.resolve(movedTo(1)), async (owner) => {
    asked.push(owner);
    return owner.port === lastPort ? last : movedTo(owner.port + 1);
  });
  return { outcome, asked };
}

test.each([0, new ErrorReply('TRYAGAIN later')])('redirections end at %s', async (last) => {
  expect(await follow(2, last)).toEqual({
    outcome: last,
    asked: [1, 2].map((port) => ({ host: '::1', port })),
  });
});

test('eight redirections are followed, and a ninth is the outcome', async () => {
  expect((await follow(8, 'found')).outcome).toBe('found');
  expect((await follow(9, 'found')).outcome).toEqual(movedTo(9));
});
