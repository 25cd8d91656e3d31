/** One bare connection, with each statement prepared once where the driver can. */
export async function connect(kind, url) {
  const prepared = new Map()
  const once = (sql, prepare) => prepared.get(sql) ?? prepared.set(sql, prepare()).get(sql)
  if (kind === 'postgres') {
    const client = new (await import('pg')).default.Client(url)
    await client.connect()
    const query = async (text, values) =>
      (await client.query({text, values, name: values && once(text, () => `s${prepared.size}`)})).rows
    return {query, driver: client, close: () => client.end()}
  }
  if (kind === 'mysql') {
    const client = await (await import('mysql2/promise')).createConnection(url)
    return {
      query: async (sql, values) => (await client.query(sql, values))[0],
      driver: client,
      close: () => client.end(),
    }
  }
  const database = new (await import('better-sqlite3')).default(url.replace(/^sqlite:/, ''), {timeout: 30_000})
  const query = (sql, values = []) => {
    const statement = once(sql, () => database.prepare(sql))
    return statement.reader ? statement.all(values) : statement.run(values)
  }
  return {query, driver: database, close: () => database.close()}
}
