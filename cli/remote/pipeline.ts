/** Batches on their way at once: enough to keep the server busy, few enough for constant memory. */
const IN_FLIGHT = 8;

/** Sends batch after batch without waiting, and hands the results to `accept` in order. */
export async function pipelined<Batch, Result>(
  batches: AsyncIterable<Batch>,
  send: (batch: Batch) => Promise<Result>,
  accept: (result: Result, batch: Batch) => void | Promise<void>,
): Promise<void> {
  let flying: [Promise<Result>, Batch][] = [];
  const awaitOldest = async (): Promise<void> => {
    const [[result, batch], ...rest] = flying;
    // If this one fails the rest are dropped, so `accept` only ever sees an unbroken start.
    flying = [];
    await accept(await result, batch);
    flying = rest;
  };
  try {
    for await (const batch of batches) {
      const result = send(batch);
      // It is awaited later, and must not count as unhandled until then.
      result.catch(() => {});
      flying.push([result, batch]);
      if (flying.length > IN_FLIGHT) await awaitOldest();
    }
  } finally {
    // If the input fails, the batches already sent still count.
    while (flying.length > 0) await awaitOldest();
  }
}
