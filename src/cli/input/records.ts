import type {TaskDefinition} from '../../task/definition.js'
import {InvalidArgumentError, InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {type Format, formatOfName} from './formats.js'
import {type JsonRecord, splitJson} from './json-records.js'
import {findLayout, parseDelimiter} from './table/layout.js'
import {tableRecords} from './table/records.js'
import {schemaFields} from './table/schema-fields.js'
import {decodeStream, peek} from './text-stream.js'

const SAMPLE_SIZE = 64 * 1024

export interface ReadOptions {
  /** The file name's extension suggests the format. */
  fileName?: string
  format?: Format
  encoding?: string
  delimiter?: string
  headerLine?: number
  /** The task's argument schema. It decides the field names and the types of a table's cells. */
  schema?: TaskDefinition['argument']
  warn(message: string): void
}

export interface Records {
  /** How the input is being read. */
  readAs: {format: Format; encoding: string; delimiter?: string; headerLine?: number}
  /** True if the records have already been checked against the schema. */
  isValidated: boolean
  batches: AsyncGenerator<JsonRecord[]>
}

/** Streams the records of JSON, JSON Lines, CSV or TSV as JSON text. */
export async function readRecords(bytes: AsyncIterable<Buffer>, options: ReadOptions): Promise<Records> {
  const {schema, headerLine, warn} = options
  const delimiter = options.delimiter === undefined ? undefined : parseDelimiter(options.delimiter)
  const {encoding, chunks} = await decodeStream(bytes, options.encoding)
  const {head, isWhole, all} = await peek(chunks, SAMPLE_SIZE)
  const sample = sampleOf(head.join(''), isWhole)
  const hasTableOptions = delimiter !== undefined || headerLine !== undefined
  const named = options.format ?? formatOfName(options.fileName ?? '')
  const format = named ?? (!hasTableOptions && looksLikeJson(sample) ? 'json' : 'csv')

  if (format === 'json' || format === 'jsonl') {
    if (hasTableOptions) throw new InvalidOptionError('--delimiter and --header-line are for CSV and TSV, not JSON.')
    const outerArray = format === 'json' ? 'records' : options.format ? 'argument' : 'unsure'
    return {readAs: {format, encoding}, isValidated: false, batches: splitJson(all, outerArray)}
  }

  if (!options.format && !hasTableOptions && /^\s*(\[\s*)?\{\s*"/.test(sample)) {
    throw new InvalidArgumentError('The file is named as a table but holds JSON. Pass --format json.')
  }
  const fields = await schemaFields(schema)
  const isField = (name: string): boolean => fields.match(name) !== undefined
  const layout = findLayout(sample, {delimiter, headerLine, usualDelimiter: format === 'tsv' ? '\t' : ',', isField})
  // A plain list would lose its first entry as the header.
  if (!named && !hasTableOptions && layout.width < 2) {
    const advice = 'Pass --format csv if the first line names a column, or --format jsonl if each line is JSON.'
    throw new InvalidArgumentError(`The format is not clear from ${quote(firstLine(sample))}. ${advice}`)
  }
  const above = firstLine(sample.split('\n', layout.headerLine - 1).join('\n'))
  if (headerLine === undefined && /[\p{L}\d]/u.test(above) && !/^"?sep=/i.test(above)) {
    warn(`Took line ${layout.headerLine} as the header, and skipped what is above it: ${quote(above)}.`)
  }
  return {
    readAs: {
      format: layout.delimiter === '\t' ? 'tsv' : 'csv',
      encoding,
      delimiter: layout.delimiter,
      headerLine: layout.headerLine,
    },
    isValidated: true,
    batches: tableRecords(all, {layout, schema, fields, hasExplicitHeader: headerLine !== undefined, warn}),
  }
}

/** Returns the first whole lines. The result does not depend on how the input was cut into chunks. */
function sampleOf(text: string, isWhole: boolean): string {
  return isWhole ? text : text.slice(0, text.lastIndexOf('\n', SAMPLE_SIZE - 1) + 1 || SAMPLE_SIZE)
}

function looksLikeJson(sample: string): boolean {
  const isOneString = /^"([^"\\\n]|\\.)*"$/.test(sample.trim())
  return isOneString || /^([[{]|\/\/|```json|(-?\d[\d.e+-]*|true|false|null)?$)/.test(firstLine(sample))
}

function firstLine(text: string): string {
  return text.trimStart().split('\n', 1)[0]?.trim() ?? ''
}
