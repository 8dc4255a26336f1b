/** A generator that hands over to another by yielding it. */
export type Nested<Item> = AsyncGenerator<Item | Nested<Item>, void>;

/** Like `yield*` at each level, which would overflow the stack in a deep tree. */
export async function* flatten<Item extends object>(outermost: Nested<Item>): AsyncGenerator<Item> {
  const open = [outermost];
  for (let innermost = open.at(-1); innermost; innermost = open.at(-1)) {
    const { done, value } = await innermost.next();
    if (done) open.pop();
    else if (Symbol.asyncIterator in value) open.push(value);
    else yield value;
  }
}
