/** Milliseconds since 1970. */
export type Clock = () => number;

/**
 * A clock for measuring durations. When the real one steps back, this goes on at the monotonic
 * clock's pace; so time neither stalls then, nor jumps if the real one is later put right.
 */
export function steady(clock: Clock, monotonic: Clock = () => performance.now()): Clock {
  let steadyMs = clock();
  let readAtMs = monotonic();
  return () => {
    const elapsedMs = monotonic() - readAtMs;
    readAtMs += elapsedMs;
    steadyMs = Math.max(clock(), steadyMs + elapsedMs);
    return Math.floor(steadyMs);
  };
}
