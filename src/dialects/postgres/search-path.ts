import type {Connection} from '../../database/connection.js'

/** As on the server, a name is put in lower case unless it is in double quotes. */
export function splitSearchPath(path: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")+)"|[^\s,"]+/g)].map(
    ([word, quoted]) => quoted?.replaceAll('""', '"') ?? word.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  )
}

function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

/**
 * Makes each transaction on this connection search `schemas` before the default ones, so that a caller's statements
 * find the application's tables. It is set for each transaction, because a pooler would not keep it for a session.
 */
export async function searchFirst(connection: Connection, schemas: readonly string[]): Promise<void> {
  const query = connection.query.bind(connection)
  const {rows} = await query({sql: "select current_setting('search_path') as path", parameters: []})
  const path = [...schemas, ...splitSearchPath((rows[0] as {path: string}).path)].map(quoteName).join(', ')
  connection.query = (statement) =>
    /^begin( isolation level [a-z ]+)?$/.test(statement.sql)
      ? query({...statement, sql: `${statement.sql}; set local search_path to ${path}`})
      : query(statement)
}
