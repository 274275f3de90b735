// A compiler transform that inlines every helper into the exported functions. Node 20 does not
// inline WebAssembly, and a helper called with a constant then becomes a loop made for that case.
// (The @inline decorator does the same, but is not TypeScript, so the linter could not read it.)

import { Transform } from 'assemblyscript/transform';

export default class InlineAll extends Transform {
  afterCompile(module) {
    this.binaryen.setAlwaysInlineMaxSize(100_000);
    // Constants must be propagated straight after inlining, or the optimiser sees the copies as
    // equal and merges them again.
    module.runPasses(['inlining', 'precompute-propagate']);
  }
}
