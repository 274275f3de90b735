/** Returns at least `count` bytes of a stream, if it has them, and then the whole stream again. */
export async function peek(
  chunks: AsyncGenerator<Buffer>,
  count: number,
): Promise<[Buffer, AsyncGenerator<Buffer>]> {
  let length = 0;
  const [first, whole] = await readAhead(chunks, (chunk) => {
    length += chunk.length;
    return length >= count;
  });
  return [Buffer.concat(first), whole];
}

/** Returns the start of a stream, up to a part of one's choice, and then the whole stream again. */
export async function readAhead<Part>(
  stream: AsyncGenerator<Part>,
  isLast: (part: Part) => boolean,
): Promise<[Part[], AsyncGenerator<Part>]> {
  const first: Part[] = [];
  for (let next = await stream.next(); !next.done; next = await stream.next()) {
    first.push(next.value);
    if (isLast(next.value)) break;
  }
  return [first, followedBy(first, stream)];
}

export async function* followedBy<Part>(
  first: readonly Part[],
  rest: AsyncIterable<Part>,
): AsyncGenerator<Part> {
  yield* first;
  yield* rest;
}
