import type {Interfaces} from '@oclif/core'

// No word of a command line can hold it.
const SHIELD = '\0'
/** Up to a value that starts like a flag. A negative number does not. */
const BEFORE_DASHED_VALUE = /^--[\w-]+=(?=-[-a-z])/i

/** oclif takes the value in `--key=-yearly` for the flag -y, so such a value is disguised while it parses. */
export async function parseDashedValues<Output extends Pick<Interfaces.ParserOutput, 'flags'>>(
  argv: string[],
  parse: (argv: string[]) => Promise<Output>,
): Promise<Output> {
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length
  try {
    const output = await parse(
      argv.map((word, place) => (place < end ? word.replace(BEFORE_DASHED_VALUE, `$&${SHIELD}`) : word)),
    )
    for (const [name, value] of Object.entries(output.flags)) output.flags[name] = reveal(value)
    return output
  } catch (error) {
    if (error instanceof Error) error.message = error.message.replaceAll(SHIELD, '')
    throw error
  }
}

function reveal(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(reveal)
  return typeof value === 'string' ? value.replace(SHIELD, '') : value
}
