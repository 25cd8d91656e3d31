/** Reads ahead until `size` is reached or the stream ends. `all` yields the whole stream from its start. */
export async function peek<Chunk extends {length: number}>(
  stream: AsyncIterable<Chunk>,
  size: number,
): Promise<{head: Chunk[]; isWhole: boolean; all: AsyncGenerator<Chunk>}> {
  const iterator = stream[Symbol.asyncIterator]()
  const head: Chunk[] = []
  let seen = 0
  while (seen < size) {
    const next = await iterator.next()
    if (next.done) break
    head.push(next.value)
    seen += next.value.length
  }
  async function* all(): AsyncGenerator<Chunk> {
    yield* head
    yield* {[Symbol.asyncIterator]: () => iterator}
  }
  return {head, isWhole: seen < size, all: all()}
}
