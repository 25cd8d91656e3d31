import type {TaskDefinition} from '../../task/definition.js'
import {InvalidArgumentError, InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {type Format, formatOfName} from './formats.js'
import {type JsonRecord, splitJson} from './json-records.js'
import {checkForWrapper, unwrapJson} from './json-wrapper.js'
import {readLines, sampleLines} from './lines.js'
import {namesItsColumn, parseDelimiter} from './table/layout.js'
import {isPrintedTable, openTable} from './table/open.js'
import {tableRecords} from './table/records.js'
import {schemaFields} from './table/schema-fields.js'
import {decodeStream, peek, SAMPLE_SIZE, sampleOf} from './text-stream.js'

export interface ReadOptions {
  /** The file name's extension suggests the format. */
  fileName?: string
  format?: Format
  encoding?: string
  delimiter?: string
  headerLine?: number
  /** The path of the array that holds the records, such as `data.users`. */
  records?: string
  /** The task's argument schema. It decides the field names and the types of a table's cells. */
  schema?: TaskDefinition['argument']
  warn(message: string): void
}

export interface Records {
  /** How the input is being read. */
  readAs: {format: Format | 'table'; encoding: string; delimiter?: string; headerLine?: number}
  /** True if the records have already been checked against the schema. */
  isValidated: boolean
  batches: AsyncGenerator<JsonRecord[]>
}

/** Streams the records of any supported format as JSON text. */
export async function readRecords(bytes: AsyncIterable<Buffer>, options: ReadOptions): Promise<Records> {
  const {schema, headerLine, records: path, warn} = options
  const delimiter = options.delimiter === undefined ? undefined : parseDelimiter(options.delimiter)
  const {encoding, chunks} = await decodeStream(bytes, options.encoding)
  const {head, isWhole, all} = await peek(chunks, SAMPLE_SIZE)
  const sample = sampleOf(head.join(''), isWhole)
  const hasTableOptions = delimiter !== undefined || headerLine !== undefined
  const named = options.format ?? formatOfName(options.fileName ?? '')
  const format = named ?? (path !== undefined || (!hasTableOptions && looksLikeJson(sample)) ? 'json' : 'csv')
  const isJson = format === 'json' || format === 'jsonl'
  if (path !== undefined && !isJson) throw new InvalidOptionError(`--records is for JSON, not for ${format}.`)
  if ((hasTableOptions && (isJson || format === 'lines')) || (delimiter !== undefined && format === 'mysql')) {
    throw new InvalidOptionError(`--delimiter and --header-line are for CSV and TSV, not ${format.toUpperCase()}.`)
  }
  if (format === 'lines')
    return {readAs: {format, encoding}, isValidated: false, batches: lineRecords(sample, all, warn)}

  const fields = await schemaFields(schema)
  const isField = (name: string): boolean => fields.match(name) !== undefined
  if (isJson) {
    const outerArray = format === 'json' ? 'records' : options.format ? 'argument' : 'unsure'
    const values = path === undefined ? splitJson(all, outerArray) : unwrapJson(all, path)
    const mayBeWrapped = path === undefined && options.format !== 'jsonl'
    const batches = checkForWrapper(values, {hasExplicitFormat: Boolean(options.format), mayBeWrapped, isField, warn})
    return {readAs: {format, encoding}, isValidated: false, batches}
  }

  if (!options.format && !hasTableOptions && /^\s*(\[\s*)?\{\s*"/.test(sample)) {
    throw new InvalidArgumentError('The file is named as a table but holds JSON. Pass --format json.')
  }
  const usualDelimiter = format === 'tsv' ? '\t' : ','
  const table = openTable(sample, all, {format: options.format, delimiter, headerLine, usualDelimiter, isField, warn})
  // A plain list would lose its first entry as the header.
  if (!named && !hasTableOptions && table.mayBeList) {
    const advice =
      'Pass --format lines for a string a line, --format csv if the first line names a column, ' +
      'or --format jsonl if each line is JSON.'
    throw new InvalidArgumentError(`The format is not clear from ${quote(firstLine(sample))}. ${advice}`)
  }
  const above = sample
    .split('\n', table.headerLine - 1)
    .find((text) => /[\p{L}\d]/u.test(text))
    ?.trim()
  if (headerLine === undefined && above && !/^"?sep=/i.test(above)) {
    warn(`Took line ${table.headerLine} as the header, and skipped what is above it: ${quote(above)}.`)
  }
  return {
    readAs: {format: table.format, encoding, delimiter: table.delimiter, headerLine: table.headerLine},
    isValidated: true,
    batches: tableRecords(table, {schema, fields, hasExplicitHeader: headerLine !== undefined, warn}),
  }
}

/** Yields each line that is not blank, as a JSON string without the white space around it. */
async function* lineRecords(
  sample: string,
  chunks: AsyncIterable<string>,
  warn: ReadOptions['warn'],
): AsyncGenerator<JsonRecord[]> {
  if (isPrintedTable(sample)) {
    const advice = 'Leave out --format to read it as a table, or print bare values, as with psql -At or mysql -N.'
    throw new InvalidArgumentError(`This is a table, not a list of strings. ${advice}`)
  }
  const [first, ...others] = sampleLines(sample, 100).map(({line, text}) => ({line, cells: [text.trim()]}))
  if (first && namesItsColumn(first, others)) {
    warn(
      `Line ${first.line}, ${quote(first.cells[0])}, looks like a heading, but becomes a task like every other line.`,
    )
  }
  for await (const lines of readLines(chunks)) {
    yield lines
      .filter(({text}) => text.trim() !== '')
      .map(({line, text}) => ({line, text: JSON.stringify(text.trim())}))
  }
}

function looksLikeJson(sample: string): boolean {
  const isOneString = /^"([^"\\\n]|\\.)*"$/.test(sample.trim())
  return isOneString || /^([[{]|\/\/|```json|(-?\d[\d.e+-]*|true|false|null)?$)/.test(firstLine(sample))
}

function firstLine(text: string): string {
  return text.trimStart().split('\n', 1)[0]?.trim() ?? ''
}
