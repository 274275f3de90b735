// V8 compiles WebAssembly's `select` to a branch, which is mispredicted half the time when it
// depends on a hash. These functions choose with masks instead.

/** All ones if the condition holds, else zero. */
export function maskIf(condition: bool): u64 {
  return u64(-i64(condition));
}

/** `value - modulus` if that is not negative, else `value`. Both are below 2^63. */
function reduceOnce(value: u64, modulus: u64): u64 {
  const less = value - modulus;
  return less + (modulus & u64(i64(less) >> 63));
}

/** The upper 64 bits of a product, too small by at most 2. */
function roughlyMultiplyHigh(a: u64, b: u64): u64 {
  return (
    (a >> 32) * (b >> 32) +
    (((a >> 32) * (b & 0xffffffff)) >> 32) +
    (((a & 0xffffffff) * (b >> 32)) >> 32)
  );
}

export function reciprocalOf(modulus: u64): u64 {
  return u64.MAX_VALUE / modulus;
}

/** `value % modulus` without a division (Barrett). The quotient's estimate is at most 3 short. */
export function remainder(value: u64, modulus: u64, reciprocal: u64): u64 {
  const rest = value - roughlyMultiplyHigh(value, reciprocal) * modulus;
  return reduceOnce(reduceOnce(rest, 2 * modulus), modulus);
}

/** A hash scaled to 0 up to `range` (Lemire 2019): the upper 64 bits of their product. */
export function scale(hash: u64, range: u64): u64 {
  const middle =
    (hash >> 32) * (range & 0xffffffff) + (((hash & 0xffffffff) * (range & 0xffffffff)) >> 32);
  if (range >> 32 === 0) return middle >> 32;
  const carried = (hash & 0xffffffff) * (range >> 32) + (middle & 0xffffffff);
  return (hash >> 32) * (range >> 32) + (middle >> 32) + (carried >> 32);
}

/** Word number `index` of the stream that a hash seeds (SplitMix64, Steele et al. 2014). */
export function streamWord(hash: u64, index: i32): u64 {
  let word = hash + u64(index + 1) * 0x9e3779b97f4a7c15;
  word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
  word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
  return word ^ (word >> 31);
}

/** Which bytes of a vector are not zero, a bit for each. */
export function nonZeroBytes(vector: v128): i32 {
  return i8x16.bitmask(i8x16.ne(vector, i8x16.splat(0)));
}
