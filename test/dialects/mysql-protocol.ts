// The start of MySQL's protocol, for mock servers.
const CLIENT_SSL = 0x800
export const packet = (sequence, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)))
  return Buffer.concat([Buffer.from([body.length, 0, 0, sequence]), body])
}
export const GREETING = packet(
  0,
  '\n8.4.0\0',
  [1, 0, 0, 0],
  'saltsalt\0',
  [0x0f, 0xaa, 45, 2, 0, 0x0f, 0, 21, ...Array(10).fill(0)],
  'saltsaltsalt\0caching_sha2_password\0',
)

export const wantsTls = (login) => (login.readUInt32LE(4) & CLIENT_SSL) !== 0
