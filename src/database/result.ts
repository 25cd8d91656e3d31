import type {QueryResult} from './connection.js'

/** Reads whatever shape a driver, Kysely or an ORM's raw call gives its result. */
export function fromDriverResult(result: unknown): QueryResult {
  if (Array.isArray(result)) {
    // mysql2's promise API gives [rows or header, fields].
    const isPair = result.length === 2 && (result[1] == null || Array.isArray(result[1]))
    return isPair ? fromDriverResult(result[0]) : {rows: result, affected: 0}
  }
  const {rows, rowCount, affectedRows, changedRows, numAffectedRows, changes, insertId} = (result ?? {}) as Record<
    string,
    unknown
  >
  return {
    rows: Array.isArray(rows) ? rows : [],
    affected: Number(rowCount ?? affectedRows ?? numAffectedRows ?? changes ?? 0),
    changed: typeof changedRows === 'number' ? changedRows : undefined,
    insertId: insertId ? String(insertId) : undefined,
  }
}
