import type {QueryResult} from './connection.js'

/** Reads whatever shape a driver, Kysely or an ORM's raw call gives its result. */
export function fromDriverResult(result: unknown): QueryResult {
  if (Array.isArray(result)) {
    // mysql2's promise API gives [rows or header, fields], and Sequelize gives [rows, metadata].
    const isPair = result.length === 2 && (Array.isArray(result[0]) || result[1] == null || Array.isArray(result[1]))
    // For an insert on MySQL, Sequelize gives [first id, count].
    if (result.length === 2 && result.every(Number.isInteger)) {
      return fromDriverResult({insertId: result[0], affectedRows: result[1]})
    }
    return isPair ? fromDriverResult(result[0]) : {rows: result, affected: 0}
  }
  const {rows, rowCount, affectedRows, changedRows, numAffectedRows, changes, insertId, serverStatus} = (result ??
    {}) as Record<string, unknown>
  return {
    rows: Array.isArray(rows) ? rows : [],
    affected: Number(rowCount ?? affectedRows ?? numAffectedRows ?? changes ?? 0),
    changed: typeof changedRows === 'number' ? changedRows : undefined,
    insertId: insertId ? String(insertId) : undefined,
    serverStatus: typeof serverStatus === 'number' ? serverStatus : undefined,
  }
}
