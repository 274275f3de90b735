// From equations to the text of the table. filters/items/folding.ts describes that text, and reads it.

import { CHARACTERS } from './collations.js';
import { Solver } from './solver.js';

const LINE_CHARACTERS = 160;
/** Some collations put a hamza before its letter and some after. Without this, the letters would go instead. */
const HAMZA_IS_IGNORED = [['\u0621'], []];

const isSyllable = (character) => /[\uac00-\ud7a3]/.test(character);
const codesOf = (text) => [...text].map((character) => character.codePointAt(0));
const hex = (code) => code.toString(16);

export function tableOf(equations) {
  const fold = (text) => [...text].map((character) => solver.textOf(character)).join('');
  const solver = new Solver((text) =>
    text.replace(/s+/g, 's').replace(fold('\ufdfa عليه وسلم'), fold('\ufdfa')),
  );
  const lengthOf = ([left, right]) => left.length + right.length;
  for (const equation of [HAMZA_IS_IGNORED, ...equations].sort((a, b) => lengthOf(a) - lengthOf(b)))
    solver.add(equation);
  solver.finish();

  const runs = [];
  for (const character of CHARACTERS) {
    if (!isSyllable(character)) addTo(runs, character.codePointAt(0), codesOf(fold(character)));
    else if (fold(character) !== fold(character.normalize('NFD')))
      throw new Error(`${character} differs from its letters`);
  }
  const text = runs.map(textOf).join(' ');
  return text.replace(new RegExp(`(.{1,${LINE_CHARACTERS}})(?: |$)`, 'g'), '$1\n').trimEnd();
}

function addTo(runs, code, codes) {
  if (codes.join() === String(code)) return;
  const run = runs.at(-1);
  const steps = run?.last === code - 1 ? (run.step === undefined ? [0, 1] : [run.step]) : [];
  const step = steps.find((each) => {
    const expected = run.codes.map(
      (other, at) => other + (at === 0 ? each * (code - run.first) : 0),
    );
    return expected.join() === codes.join();
  });
  if (step === undefined) runs.push({ first: code, last: code, codes });
  else Object.assign(run, { last: code, step });
}

function textOf({ first, last, codes, step }) {
  const range = first === last ? hex(first) : `${hex(first)}-${hex(last)}`;
  return `${range}${step ? '>' : ':'}${codes.map(hex).join('.')}`;
}
