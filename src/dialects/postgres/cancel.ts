import {connect, type NetConnectOpts} from 'node:net'
import {clearTimer, setTimer} from '../../task/host.js'

const CANCEL_REQUEST = 80_877_102

/**
 * Asks the server to end a backend's statement. The request needs no login and none of the server's connection slots,
 * and poolers pass it on. Resolves when the server has hung up, or after `milliseconds`.
 */
export function requestCancel(
  address: NetConnectOpts,
  {processID, secretKey}: {processID: number; secretKey: number},
  milliseconds: number,
): Promise<void> {
  const request = Buffer.alloc(16)
  for (const [place, value] of [request.length, CANCEL_REQUEST, processID, secretKey].entries()) {
    request.writeInt32BE(value, place * 4)
  }
  return new Promise((resolve) => {
    const socket = connect(address)
    const timer = setTimer(() => socket.destroy(), milliseconds)
    socket.on('error', () => {})
    socket.once('close', () => {
      clearTimer(timer)
      resolve()
    })
    socket.resume().write(request)
  })
}
