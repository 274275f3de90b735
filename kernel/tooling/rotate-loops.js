// A compiler transform that turns `for (init; test; step) body` into
// `init; if (test) do body while (step, test)`. V8 computes a value as late as it can, and keeps it
// out of a loop only if the loop is sure to run. Without this, it would redo our set-up for each item.

import { Node, NodeKind, SourceKind } from 'assemblyscript';
import { Transform } from 'assemblyscript/transform';

const CHILDREN = ['body', 'ifTrue', 'ifFalse'];

function rotateWithin(statement) {
  statement.statements &&= statement.statements.map(rotateWithin);
  for (const child of CHILDREN) statement[child] &&= rotateWithin(statement[child]);
  return statement.kind === NodeKind.For && statement.condition ? rotate(statement) : statement;
}

function rotate({ initializer, condition, incrementor, body, range }) {
  const again = incrementor
    ? Node.createCommaExpression([incrementor, condition], range)
    : condition;
  const loop = Node.createDoStatement(body, again, range);
  const guarded = Node.createIfStatement(condition, loop, null, range);
  return Node.createBlockStatement(initializer ? [initializer, guarded] : [guarded], range);
}

export default class RotateLoops extends Transform {
  afterParse({ sources }) {
    for (const source of sources)
      if (source.sourceKind <= SourceKind.UserEntry) rotateWithin(source);
  }
}
