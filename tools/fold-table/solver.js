// Finds a replacement for each character, so that both sides of every equation become the same text.

const isCharacter = (symbol) => symbol.length <= 2;

/** Of two equal symbols, the one with the lower rank stands for both. */
function rankOf(symbol) {
  if (!isCharacter(symbol)) return Number.POSITIVE_INFINITY;
  const isPlainLetter = /[\p{Ll}\p{Lo}]/u.test(symbol) && symbol.normalize('NFKD') === symbol;
  return (
    symbol.codePointAt(0) + (isPlainLetter || symbol === ' ' || /\d/.test(symbol) ? 0 : 0x110000)
  );
}

export class Solver {
  #replacements = new Map();
  #undecided = [];

  /** `shorten` applies the rules that no replacement of single characters could stand for. */
  constructor(shorten) {
    this.shorten = shorten;
  }

  resolve(symbols) {
    return symbols.flatMap((symbol) => {
      const replacement = this.#replacements.get(symbol);
      return replacement ? this.resolve(replacement) : [symbol];
    });
  }

  /** The replacement of a character. A weight that is no character's whole weight is left out. */
  textOf(character) {
    return this.resolve([character]).filter(isCharacter).join('');
  }

  add(equation) {
    const [short, long] = this.#differenceIn(equation);
    if (long.length === 0) return;
    if (short.length === 1 && long.length === 1) {
      const [kept, replaced] = [...short, ...long].sort((a, b) => rankOf(a) - rankOf(b) || 0);
      this.#replacements.set(replaced, [kept]);
    } else if (short.length === 1 && !long.includes(short[0])) {
      this.#replacements.set(short[0], long);
    } else {
      this.#undecided.push(equation);
    }
  }

  /** Call after the last equation. It settles the rest, by deleting characters where it must. */
  finish() {
    for (const equation of this.#undecided.splice(0)) {
      const [left, right] = equation.map((side) => this.resolve(side).join(''));
      if (this.shorten(left) === this.shorten(right)) continue;
      for (
        let [short, long] = this.#differenceIn(equation);
        long.length > 0;
        [short, long] = this.#differenceIn(equation)
      ) {
        const isReplaceable = short.length === 1 && !long.includes(short[0]);
        const rarest = long.toSorted((a, b) => rankOf(b) - rankOf(a) || 0)[0];
        this.#replacements.set(isReplaceable ? short[0] : rarest, isReplaceable ? long : []);
      }
    }
  }

  /** Both sides without their common start and end, the shorter first. */
  #differenceIn(equation) {
    const [short, long] = equation
      .map((side) => this.resolve(side))
      .sort((a, b) => a.length - b.length);
    for (const end of [0, -1])
      while (short.length > 0 && short.at(end) === long.at(end))
        for (const side of [short, long]) side.splice(end, 1);
    return [short, long];
  }
}
