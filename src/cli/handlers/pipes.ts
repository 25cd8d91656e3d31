// Node connects a child process through sockets. On Linux a socket cannot be opened as /dev/stdin, /dev/stdout or
// /dev/stderr, as scripts often do, and Node has no call that makes a real pipe. So a short-lived shell makes three,
// and the worker opens both ends of each through /proc.
//
// Files and FIFOs would need a writable folder, and behave differently: `> /dev/stdout` empties a file, and opening
// a FIFO blocks for ever once its writer has finished.
import {spawn} from 'node:child_process'
import {once} from 'node:events'
import {closeSync, constants, openSync} from 'node:fs'
import {Socket} from 'node:net'
import {hasCode} from '../../task/errors.js'

/** Prints the id of a process that has a pipe at each of `PIPE_FDS`. That process ends when stdin closes. */
const PIPE_SCRIPT = `
exec 3<&0
: | { exec 4<&0; : | { exec 5<&0; : | { exec 6<&0
  read -r pid _ </proc/self/stat && echo "$pid" && read -r _ <&3
}; }; }
`
const PIPE_FDS = [4, 5, 6]
const OUT_OF_RESOURCES = ['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM']

export interface Pipes {
  /** The child's stdin, stdout and stderr. Close these descriptors once the child has them. */
  childFds: number[]
  stdin: Socket
  stdout: Socket
  stderr: Socket
}

/** Returns pipes for one child process. Returns undefined if the system needs none, or has no /bin/sh or /proc. */
export async function openPipes(): Promise<Pipes | undefined> {
  if (process.platform !== 'linux') return undefined
  try {
    const shell = spawn('/bin/sh', ['-c', PIPE_SCRIPT], {detached: true, stdio: ['pipe', 'pipe', 'ignore']})
    await once(shell, 'spawn')
    try {
      for await (const pid of shell.stdout) return openPipesOf(Number(String(pid)))
      return undefined
    } finally {
      shell.stdin.destroy()
    }
  } catch (error) {
    if (OUT_OF_RESOURCES.some((code) => hasCode(error, code))) throw error
    return undefined
  }
}

function openPipesOf(pid: number): Pipes {
  const opened: number[] = []
  try {
    for (const fd of PIPE_FDS) {
      for (const mode of [constants.O_WRONLY, constants.O_RDONLY]) opened.push(openSync(`/proc/${pid}/fd/${fd}`, mode))
    }
  } catch (error) {
    for (const fd of opened) closeSync(fd)
    throw error
  }
  const [inWrite, inRead, outWrite, outRead, errorWrite, errorRead] = opened
  return {
    childFds: [inRead, outWrite, errorWrite] as number[],
    stdin: new Socket({fd: inWrite, readable: false, writable: true}),
    stdout: new Socket({fd: outRead, readable: true, writable: false}),
    stderr: new Socket({fd: errorRead, readable: true, writable: false}),
  }
}
