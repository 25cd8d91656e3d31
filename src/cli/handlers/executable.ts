import {type ChildProcess, spawn} from 'node:child_process'
import {once} from 'node:events'
import {closeSync} from 'node:fs'
import type {Readable, Writable} from 'node:stream'
import type {RunningTask} from '../../task/definition.js'
import {hasCode, NonRetryableError} from '../../task/errors.js'
import {encodeJson, JsonText} from '../../task/json.js'
import {openPipes, type Pipes} from './pipes.js'
import {superviseGroup} from './process-group.js'
import {watchForBroadcast} from './signal-broadcast.js'

const MAX_RESULT_BYTES = 64 * 1024
/** Small enough to fit in a stored error with the headline. Storing cuts off the end, which names the cause. */
const MAX_ERROR_BYTES = 1600
const MAX_HEADLINE = 200
/** How long a process that the program left behind may keep its output open. */
const OUTPUT_TIMEOUT = 1000

interface Program {
  child: ChildProcess
  stdin: Writable
  stdout: Readable
  stderr: Readable
}

/** Returns a handler that runs a program, with no shell. Exit code 0 is success. */
export function executableHandler(path: string): (argument: unknown, task: RunningTask) => Promise<unknown> {
  return async (_, task) => {
    task.signal.throwIfAborted()
    const broadcast = watchForBroadcast()
    const program = await start(path, task)
    const {child, stdin} = program
    const endGroup = superviseGroup(child.pid as number)
    if (task.signal.aborted) void endGroup()
    task.signal.addEventListener('abort', endGroup)
    const stdout = keepHead(program.stdout)
    const stderr = keepTail(program.stderr)
    // A program need not read its argument.
    stdin.on('error', () => {}).write(task.argumentText ?? '', () => stdin.destroy())
    await waitForExit(program)
    stdin.destroy()
    await endGroup()
    task.signal.removeEventListener('abort', endGroup)
    // A program that cleans up on SIGTERM and exits 0 has still not done its work.
    task.signal.throwIfAborted()
    if (child.exitCode === 0) return toResult(stdout())
    // `handBackIfKilledByStop` reads these properties.
    throw Object.assign(exitError(child, stderr()), {exitCode: child.exitCode, signal: child.signalCode, broadcast})
  }
}

async function start(path: string, task: RunningTask): Promise<Program> {
  const env = {
    ...process.env,
    TASK_ID: task.id,
    TASK_KEY: task.key,
    TASK_ATTEMPT: String(task.attempt),
    TASK_CONTEXT: encodeJson(task.context, 'The context') ?? undefined,
  }
  let pipes: Pipes | undefined
  try {
    pipes = await openPipes()
    // `detached` gives the program its own process group, so the terminal's Ctrl-C does not reach it.
    const child = spawn(path, [], {env, detached: true, stdio: pipes?.childFds ?? 'pipe'})
    await once(child, 'spawn')
    const {stdin, stdout, stderr} = pipes ?? child
    return {child, stdin, stdout, stderr} as Program
  } catch (error) {
    for (const stream of [pipes?.stdin, pipes?.stdout, pipes?.stderr]) stream?.destroy()
    if (hasCode(error, 'E2BIG')) {
      throw new NonRetryableError('The context is too large for an environment variable. Put the data in the argument.')
    }
    const cause = hasCode(error, 'ENOENT')
      ? 'the file or the interpreter on its #! line is missing, or that line has a Windows line ending'
      : (error as Error).message
    throw withoutStack(`Cannot start ${path}: ${cause}.`)
  } finally {
    for (const fd of pipes?.childFds ?? []) closeSync(fd)
  }
}

async function waitForExit({child, stdout, stderr}: Program): Promise<void> {
  const outputs = [stdout, stderr]
  const closed = outputs.map((stream) => new Promise((resolve) => stream.on('error', () => {}).once('close', resolve)))
  await once(child, 'exit')
  const closeOutputs = (): void => {
    for (const stream of outputs) stream.destroy()
  }
  // Timers run before reads. Without setImmediate, output that arrived while the event loop was blocked is lost.
  const timer = setTimeout(() => setImmediate(closeOutputs), OUTPUT_TIMEOUT)
  await Promise.all(closed)
  clearTimeout(timer)
}

function keepHead(stream: Readable): () => string {
  const chunks: Buffer[] = []
  let total = 0
  stream.on('data', (chunk: Buffer) => {
    if (total < MAX_RESULT_BYTES) chunks.push(chunk)
    total += chunk.length
  })
  return () => {
    const text = Buffer.concat(chunks).toString('utf8', 0, MAX_RESULT_BYTES)
    if (total <= MAX_RESULT_BYTES) return text
    return `${text.replace(/\uFFFD$/, '')}… (${total - MAX_RESULT_BYTES} more bytes)`
  }
}

function keepTail(stream: Readable): () => string {
  let tail = Buffer.alloc(0)
  let cut = false
  stream.on('data', (chunk: Buffer) => {
    cut ||= tail.length + chunk.length > MAX_ERROR_BYTES
    tail = Buffer.concat([tail, chunk]).subarray(-MAX_ERROR_BYTES)
  })
  return () => (cut ? tail.toString().replace(/^\uFFFD*/, '…') : tail.toString())
}

/** Output that is JSON is stored unchanged. Other output is stored as a string. */
function toResult(output: string): unknown {
  const text = output.replace(/\r?\n$/, '')
  if (text === '') return undefined
  try {
    return new JsonText(text)
  } catch {
    return text
  }
}

/** The last line of stderr comes first: it usually names the cause, and lists show only an error's first line. */
function exitError({exitCode, signalCode}: ChildProcess, stderr: string): Error {
  const status = signalCode ? `Killed by ${signalCode}` : `Exit code ${exitCode}`
  const tail = stderr.trim()
  if (tail === '') return withoutStack(`${status}, with nothing on stderr.`)
  if (!tail.includes('\n')) return withoutStack(`${status}: ${tail}`)
  const lastLine = tail.slice(tail.lastIndexOf('\n') + 1).trim()
  return withoutStack(`${status}: ${lastLine.slice(0, MAX_HEADLINE)}\n${tail}`)
}

/** The worker's stack says nothing about why another program failed. */
function withoutStack(message: string): Error {
  return Object.assign(new Error(message), {stack: undefined})
}
