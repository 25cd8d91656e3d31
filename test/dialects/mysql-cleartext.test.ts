// IAM and LDAP logins need a cloud or a directory, so a mock plays the server's side.
import {execFileSync} from 'node:child_process'
import {once} from 'node:events'
import {createServer} from 'node:net'
import {TLSSocket} from 'node:tls'
import {expect, it, onTestFinished} from 'vitest'
import {GREETING, packet, wantsTls} from './mysql-protocol.js'
import {refusalAt} from './support.js'

const SSL_REQUEST_BYTES = 36

/** Returns the error, and the passwords that the server got in clear. */
async function logIn(parameters) {
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=mock -keyout -'
  const pem = execFileSync('openssl', request.split(' '), {stdio: 'pipe'})
  const passwords = []
  const askForPassword = (socket, sequence) => {
    socket.write(packet(sequence, [0xfe], 'mysql_clear_password\0'))
    socket.once('data', (reply) => {
      passwords.push(reply.subarray(4, -1).toString())
      socket.destroy()
    })
  }
  const server = createServer((socket) => {
    socket.on('error', () => {}).write(GREETING)
    socket.once('readable', () => {
      const start = socket.read(SSL_REQUEST_BYTES)
      if (!wantsTls(start)) {
        socket.read()
        return askForPassword(socket, 2)
      }
      const secure = new TLSSocket(socket, {isServer: true, key: pem, cert: pem})
      secure.on('error', () => {}).once('data', () => askForPassword(secure, 3))
    })
  })
  onTestFinished(() => void server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {error: await refusalAt(`mysql://app:t0ken@127.0.0.1:${server.address().port}/shop${parameters}`), passwords}
}

it('a MySQL server that asks for the password in clear gets it over TLS, and never without', async () => {
  expect((await logIn('?sslmode=require')).passwords).toEqual(['t0ken'])
  expect(await logIn('')).toEqual({passwords: [], error: expect.stringMatching(/only over TLS/)})
})
