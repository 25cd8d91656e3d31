import {createQueryId, type DefaultQueryCompiler, type RawBuilder} from 'kysely'
import type {Statement} from './connection.js'

/** A piece of SQL from Kysely's `sql` tag. */
export type Sql = RawBuilder<unknown>

export type Compile = (statement: Sql) => Statement

/** How one database writes text into SQL. */
export interface TextLiterals {
  plain(text: string): string
  /** The type does not name `Buffer`, since users compile these declarations without Node's types. */
  encoded(bytes: {length: number; toString(encoding: 'hex' | 'base64'): string}): string
}

// Printable ASCII without ' \ ? or $. It means the same in every server mode and character set, and holds no placeholder.
const PLAIN_TEXT = /^[ -#%&(->@-[\]-~]*$/

/** Writes a value into SQL. Nothing is escaped: any text that would need it is encoded. */
export function literal(text: TextLiterals, value: unknown): string {
  if (value === null) return 'null'
  if (typeof value === 'string') {
    return PLAIN_TEXT.test(value) ? text.plain(value) : text.encoded(Buffer.from(value))
  }
  if (Array.isArray(value)) return `array[${value.map((item) => literal(text, item)).join(', ')}]`
  if (typeof value === 'bigint' || Number.isFinite(value)) return `(${value})`
  throw new TypeError(`A value of type ${typeof value} cannot be written into SQL.`)
}

/** Compiles with one of Kysely's compilers. If `inline` is given, values become literals instead of parameters. */
export function compilerOf(Compiler: new () => object, inline?: TextLiterals): Compile {
  // Kysely's compilers share one base class, but their protected members make their types differ.
  const Base = Compiler as typeof DefaultQueryCompiler
  const compiler = inline
    ? new (class extends Base {
        protected override appendValue(value: unknown): void {
          this.append(literal(inline, value))
        }
      })()
    : new Base()
  const queryId = createQueryId()
  return (statement) => compiler.compileQuery(statement.toOperationNode(), queryId)
}
