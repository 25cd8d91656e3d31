// Characters that are one column wide. They cover all of our own text and most of users' text.
const NARROW = /^[ -~\u00ae-\u02ff·…─▁-█]*$/

type Measure = (text: string) => number
let measureWide: Measure | undefined

/**
 * Returns a Fitter, which measures and cuts text in terminal columns. `sample` must hold all the text to be fitted: the
 * Unicode width tables are slow to load, so they are loaded only if the sample needs them.
 */
export async function fitterFor(sample: readonly string[]): Promise<Fitter> {
  if (!sample.every((text) => NARROW.test(text))) measureWide ??= (await import('string-width')).default
  return new Fitter()
}

export class Fitter {
  width(text: string): number {
    return !measureWide || NARROW.test(text) ? text.length : measureWide(text)
  }

  /** Shortens the text to `width`, ending it with … if anything was removed. */
  cut(text: string, width: number): string {
    return this.width(text) <= width ? text : `${this.#head(text, width - 1)}…`
  }

  /** Splits the text into lines of `width`, at spaces if possible. */
  wrap(text: string, width: number): string[] {
    const lines: string[] = []
    let rest = text
    for (let head = this.#head(rest, width); head !== rest && head !== ''; head = this.#head(rest, width)) {
      const space = rest.lastIndexOf(' ', head.length)
      const breaksAtSpace = space > head.length / 3
      lines.push(breaksAtSpace ? rest.slice(0, space) : head)
      rest = rest.slice(breaksAtSpace ? space + 1 : head.length)
    }
    return [...lines, rest]
  }

  #head(text: string, width: number): string {
    if (NARROW.test(text.slice(0, width + 1))) return text.slice(0, width)
    let used = 0
    for (const {segment, index} of new Intl.Segmenter().segment(text)) {
      used += this.width(segment)
      if (used > width) return text.slice(0, index)
    }
    return text
  }
}

/** Returns the terminal's width in columns, or Infinity if stdout is not a terminal. */
export function outputWidth(): number {
  return process.stdout.isTTY ? Math.max(process.stdout.columns || 80, 30) : Number.POSITIVE_INFINITY
}

/** Wraps already escaped text to the terminal, with `indent` spaces before every line but the first. */
export async function wrapWithIndent(text: string, indent: number): Promise<string> {
  const lines = text.split('\n')
  const margin = `\n${' '.repeat(indent)}`
  if (!process.stdout.isTTY) return lines.join(margin)
  const fitter = await fitterFor(lines)
  const room = Math.max(outputWidth() - indent, 20)
  const wrap = (line: string): string[] => {
    // Keep the indentation when a line wraps, as in a stack trace.
    const lead = /^ {0,8}/.exec(line)?.[0] ?? ''
    return fitter.wrap(line.slice(lead.length), room - lead.length).map((part) => lead + part)
  }
  return lines.flatMap(wrap).join(margin)
}
