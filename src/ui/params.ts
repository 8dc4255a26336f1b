// Both the server and the page use this. A URL cannot hold the lone surrogates that stand for bytes in a name, and JSON can.

export type Params = Readonly<Record<string, string | undefined>>;

export function encodeParams(params: Params): string {
  const pairs = Object.entries(params).flatMap(([name, value]) =>
    value ? [[name, JSON.stringify(value).slice(1, -1)]] : [],
  );
  return new URLSearchParams(pairs).toString();
}

/** A value that makes no sense is left out. */
export function decodeParams(query: string): Params {
  const pairs = [...new URLSearchParams(query)].flatMap(([name, value]) => {
    try {
      return [[name, JSON.parse(`"${value}"`) as string] as const];
    } catch {
      return [];
    }
  });
  return Object.fromEntries(pairs);
}
