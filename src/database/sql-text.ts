// MySQL runs what is inside `/*! */` and `/*M! */`, so those do not count as comments.
const LEADING = /^(?:\s+|(?:--|#)[^\n]*\n|\/\*(?!M?!)[\s\S]*?\*\/)*/

/** Returns where a statement's first word is, after any comments. */
export function startOfStatement(sql: string): number {
  return LEADING.exec(sql)?.[0].length ?? 0
}

/** Returns enough of a statement, from its first word on, to tell its kind. */
export function headOfStatement(sql: string): string {
  const start = startOfStatement(sql)
  return sql.slice(start, start + 80)
}

const ENDS = /^(commit|end|abort|prepare\s+transaction|rollback(?!\s+((work|transaction)\s+)?to\b))\b/i

/** Returns whether the statement is a `commit` or a `rollback`, in any database's spelling. */
export function endsTransaction(head: string): boolean {
  return ENDS.test(head)
}
