// A server hangs up on a statement that is larger than its packet, often before its error arrives. That would look
// like an outage and be tried for ever, so such a statement is never sent.
import type {Query, Statement} from '../../database/connection.js'

export const TOO_LARGE = 'STATEMENT_TOO_LARGE'

/** The server's own number for this error. */
const PACKET_TOO_LARGE = 1153
/** The command's byte, and room for what a driver adds. */
const OVERHEAD = 16
/** No server's default packet is smaller. */
const SURELY_FITS = 1_000_000

/** Returns undefined if the connection gives no rows back. */
export async function readPacketSize(query: Query): Promise<number | undefined> {
  const {rows} = await query({sql: 'select cast(@@max_allowed_packet as char) as size', parameters: []})
  return Number((rows[0] as {size?: unknown} | undefined)?.size) || undefined
}

export function refuseIfTooLarge(sql: string, packetSize: number | undefined): void {
  if (packetSize === undefined || sql.length * 3 + OVERHEAD < packetSize) return
  const bytes = Buffer.byteLength(sql) + OVERHEAD
  if (bytes < packetSize) return
  const message = `The statement has ${bytes} bytes, and the server's max_allowed_packet is ${packetSize}. Raise that, or store less.`
  throw Object.assign(new Error(message), {code: TOO_LARGE, errno: PACKET_TOO_LARGE})
}

/** For any connection, the application's too. It costs a round trip only if the statement is very large. */
export function checkSize({sql}: Statement, query: Query): Promise<void> | undefined {
  return sql.length < SURELY_FITS ? undefined : readPacketSize(query).then((size) => refuseIfTooLarge(sql, size))
}
