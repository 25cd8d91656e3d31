import type {Interfaces} from '@oclif/core'

// Put before a value to hide its dash from oclif. NUL cannot occur in a command-line argument.
const ESCAPE = '\0'
/** Matches `--name=` if the value after it looks like a flag. A negative number does not. */
const BEFORE_DASHED_VALUE = /^--[\w-]+=(?=-[-a-z])/i

/** oclif reads the value in `--key=-yearly` as the flag -y, so such values are escaped during parsing. */
export async function parseDashedValues<Output extends Pick<Interfaces.ParserOutput, 'flags'>>(
  argv: string[],
  parse: (argv: string[]) => Promise<Output>,
): Promise<Output> {
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length
  try {
    const output = await parse(
      argv.map((word, index) => (index < end ? word.replace(BEFORE_DASHED_VALUE, `$&${ESCAPE}`) : word)),
    )
    for (const [name, value] of Object.entries(output.flags)) output.flags[name] = unescapeValue(value)
    return output
  } catch (error) {
    if (error instanceof Error) error.message = error.message.replaceAll(ESCAPE, '')
    throw error
  }
}

function unescapeValue(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unescapeValue)
  return typeof value === 'string' ? value.replace(ESCAPE, '') : value
}
