import {spawn, spawnSync} from 'node:child_process'
import {dirname, join} from 'node:path'
import {onTestFinished, type TestContext} from 'vitest'
import {packageRoot, tempFolder} from './folders.js'
import {guardProcessGroup, sendSignal} from './leftovers.js'
import {until} from './waiting.js'

export const cliPath = join(packageRoot, 'bin', 'run.js')

export interface LaunchOptions {
  /** A new empty folder by default. */
  cwd?: string
  /** Added to a clean environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>
  /** Passed as TASK_CLI_DATABASE_URL. */
  database?: string | {url: string}
}

export interface ProcessOptions extends LaunchOptions {
  /** All of standard input. Without it, `run…` gives an empty input and `start…` leaves `stdin` open. */
  input?: string | Uint8Array
}

export interface ProcessResult {
  /** Null when a signal ended the process. */
  code: number | null
  signal: NodeJS.Signals | null
  stdout: string
  stderr: string
  /** Standard output, parsed. */
  json(): ReturnType<typeof JSON.parse>
}

/** Skips a test whose program is not installed, except where the run may skip nothing. */
export function needProgram(program: string, skip: TestContext['skip']) {
  const {error} = spawnSync(program, ['--version'])
  if (error && process.env.TASK_CLI_TEST_REQUIRE_ALL === '1') throw error
  skip(Boolean(error), `${program} is not installed`)
}

/** Nothing of the developer's own, such as DATABASE_URL, colour settings or home folder, reaches a child. */
export function launchSettings({cwd, env, database}: LaunchOptions) {
  const variables = {
    PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
    HOME: tempFolder(),
    TMPDIR: process.env.TMPDIR,
    NODE_V8_COVERAGE: process.env.NODE_V8_COVERAGE,
    NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE,
    SHELL: '/bin/sh',
    LANG: 'C.UTF-8',
    TZ: 'UTC',
    TASK_CLI_DATABASE_URL: typeof database === 'object' ? database.url : database,
    ...env,
  }
  const defined = Object.entries(variables).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return {cwd: cwd ?? tempFolder(), env: Object.fromEntries(defined)}
}

/** Kills the process, and whatever it started in its group, when the test ends. */
export function killAfterTest(pid: number, exited: Promise<unknown>) {
  const release = guardProcessGroup(pid)
  let gone = false
  exited.then(() => {
    // Once the group is empty its id may be given to a stranger.
    gone = !sendSignal(-pid, 0)
    if (gone) release()
  })
  onTestFinished(async () => {
    if (!gone) sendSignal(-pid, 'SIGKILL')
    await exited
    release()
  })
}

export function findText(text: string, pattern: string | RegExp) {
  if (typeof pattern !== 'string') return text.match(pattern)
  return text.includes(pattern) ? ([pattern] as RegExpMatchArray) : null
}

/** Starts any program; it is killed when the test ends. */
export function startProcess(command: string, args: string[] = [], options: ProcessOptions = {}) {
  const child = spawn(command, args, {...launchSettings(options), detached: true})
  child.on('error', () => {})
  const {pid} = child
  if (pid === undefined) throw new Error(`Could not run ${command}${options.cwd ? ` in ${options.cwd}` : ''}`)

  const output = {stdout: '', stderr: ''}
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text
    })
  }
  // A child is free to exit without reading its input.
  child.stdin.on('error', () => {})
  if (options.input !== undefined) child.stdin.end(options.input)

  const transcript = () => `\n--- stdout\n${output.stdout.slice(-4000)}\n--- stderr\n${output.stderr.slice(-4000)}`
  function json() {
    try {
      return JSON.parse(output.stdout)
    } catch {
      throw new Error(`The output is not JSON (exit code ${child.exitCode})${transcript()}`)
    }
  }

  let running = true
  const exited = new Promise<ProcessResult>((resolve) => {
    child.once('exit', (code, signal) => {
      const finish = () => {
        clearTimeout(timer)
        running = false
        resolve({code, signal, ...output, json})
      }
      // A surviving grandchild can hold the pipes open for ever.
      const timer = setTimeout(() => setImmediate(finish), 2000)
      child.once('close', finish)
    })
  })
  killAfterTest(pid, exited)

  return {
    pid,
    exited,
    stdin: child.stdin,
    get running() {
      return running
    },
    get stdout() {
      return output.stdout
    },
    get stderr() {
      return output.stderr
    },
    kill: (signal: NodeJS.Signals = 'SIGTERM') => child.kill(signal),
    /** Waits for `pattern` on stdout or stderr and returns the match. Fails at once if the process ends without it. */
    waitForOutput: (pattern: string | RegExp) =>
      until(
        () => {
          const match = findText(output.stdout, pattern) ?? findText(output.stderr, pattern)
          if (!match && !running) throw new Error(`The process ended without printing ${pattern}${transcript()}`)
          return match
        },
        () => `the output ${pattern}${transcript()}`,
      ),
  }
}

export type RunningProcess = ReturnType<typeof startProcess>

/** Runs the script at the path `script` (absolute, or relative to `cwd`) with this Node. */
export function startNode(script: string, {args = [], ...options}: ProcessOptions & {args?: string[]} = {}) {
  return startProcess(process.execPath, [script, ...args], options)
}

export function runNode(script: string, options: ProcessOptions & {args?: string[]} = {}) {
  return startNode(script, {...options, input: options.input ?? ''}).exited
}

export function startCli(args: string[], options: ProcessOptions = {}) {
  return startNode(cliPath, {...options, args})
}

export function runCli(args: string[], options: ProcessOptions = {}) {
  return runNode(cliPath, {...options, args})
}
