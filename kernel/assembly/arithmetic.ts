// V8 compiles WebAssembly's `select` to a branch, which hashes mispredict half the time. These
// choose with masks instead.

/** All ones if the condition holds, else zero. */
export function maskIf(condition: bool): u64 {
  return u64(-i64(condition));
}

/** `value - modulus` if that is not negative, else `value`. Both are below 2^63. */
export function reduceOnce(value: u64, modulus: u64): u64 {
  const less = value - modulus;
  return less + (modulus & u64(i64(less) >> 63));
}

/** The upper 64 bits of a product, too small by at most 2: WebAssembly has no wide multiply. */
export function multiplyHigh(a: u64, b: u64): u64 {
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
  const rest = value - multiplyHigh(value, reciprocal) * modulus;
  return reduceOnce(reduceOnce(rest, 2 * modulus), modulus);
}
