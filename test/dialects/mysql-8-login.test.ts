// MariaDB has no caching_sha2_password, so a mock plays the start of MySQL 8's default login.
import {once} from 'node:events'
import {createServer} from 'node:net'
import {expect, it, onTestFinished} from 'vitest'
import {GREETING, packet, wantsTls} from './mysql-protocol.js'
import {refusalAt} from './support.js'

const PASSWORD_NOT_CACHED = packet(2, [1, 4])

/** Gives the error, and what the client did on each connection once it was told that the password is not cached. */
async function logIn(parameters) {
  const steps = []
  const server = createServer((socket) => {
    socket.on('error', () => {}).write(GREETING)
    socket.once('data', (login) => {
      steps.push(wantsTls(login) ? 'TLS' : 'plain')
      if (wantsTls(login)) return socket.destroy()
      socket.write(PASSWORD_NOT_CACHED)
      socket.once('data', (reply) => {
        if (reply[4] === 2) steps.push('asks for the key')
        socket.destroy()
      })
    })
  })
  onTestFinished(() => void server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {error: await refusalAt(`mysql://app:secret@127.0.0.1:${server.address().port}/shop${parameters}`), steps}
}

it("MySQL 8's login is tried again with TLS, and the server's key is fetched only where the URL allows", async () => {
  expect((await logIn('')).steps).toEqual(['plain', 'TLS'])
  expect((await logIn('?allowPublicKeyRetrieval=true')).steps).toEqual(['plain', 'asks for the key'])
  expect(await logIn('?sslmode=disable')).toEqual({
    steps: ['plain'],
    error: expect.stringMatching(/Allow TLS in the URL/),
  })
})
