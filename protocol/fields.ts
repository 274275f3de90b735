/** The lines of a reply to INFO, by name. */
export type InfoFields = Readonly<Record<string, string | number | undefined>>;

/** Reads a RESP2 reply of names and values. */
export function fieldsOf<Reply>(reply: Reply): Record<string, Reply> {
  const flat = reply as Reply[];
  return Object.fromEntries(
    flat.flatMap((name, index) => (index % 2 === 0 ? [[String(name), flat[index + 1]]] : [])),
  );
}
