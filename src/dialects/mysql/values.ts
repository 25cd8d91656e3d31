import {types} from 'node:util'
import {MysqlQueryCompiler} from 'kysely'
import {compilerOf, literal, type TextLiterals} from '../../database/compile.js'
import type {QueryResult} from '../../database/connection.js'

/** From this many bytes on, text is sent in base64. In hexadecimal, the largest task would not fit a default packet. */
const LONG_TEXT = 16_384

const TEXT: TextLiterals = {plain: (text) => `_utf8mb4'${text}'`, encoded}

function encoded(bytes: Parameters<TextLiterals['encoded']>[0]): string {
  return bytes.length < LONG_TEXT
    ? `_utf8mb4 x'${bytes.toString('hex')}'`
    : `convert(from_base64('${bytes.toString('base64')}') using utf8mb4) collate utf8mb4_bin`
}

/**
 * Statements never have parameters. mysql2 would write them into the text itself, by rules that break under
 * NO_BACKSLASH_ESCAPES or a connection character set other than utf8mb4.
 */
export const compileMysql = compilerOf(MysqlQueryCompiler, TEXT)

export function mysqlLiteral(value: unknown): string {
  return literal(TEXT, value)
}

/** Text is selected as bytes, so that the connection's character set cannot change it. */
export function decodeBytes(result: QueryResult): QueryResult {
  for (const row of result.rows as Array<Record<string, unknown>>) {
    for (const column in row) {
      const value = row[column]
      if (Buffer.isBuffer(value)) row[column] = value.toString()
      else if (typeof value === 'object' && types.isUint8Array(value)) row[column] = Buffer.from(value).toString()
    }
  }
  return result
}
