import {existsSync, readdirSync, readFileSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, onTestFinished, test, vi} from 'vitest'
import {executableHandler} from '../../../src/cli/handlers/executable.js'
import {describeFailure} from '../../../src/task/failure.js'
import {JsonText} from '../../../src/task/json.js'
import {tempFolder, until} from '../../support/index.js'
import {isRunning} from '../worker/support.js'

function program(body, firstLine = '#!/bin/sh') {
  const path = join(tempFolder(), 'a $name; "odd"')
  writeFileSync(path, `${firstLine}\n${body}\n`, {mode: 0o755})
  const attempt = new AbortController()
  const base = {id: '7', key: 'job', attempt: 2, argumentText: null, signal: attempt.signal}
  const run = (task = {}) => executableHandler(path)(undefined, {...base, ...task})
  const pidFile = `${path}.pid`
  return {
    attempt,
    run,
    failure: (task) => run(task).then(() => expect.unreachable('The program succeeded.'), describeFailure),
    pid: () => until(() => existsSync(pidFile) && Number(readFileSync(pidFile, 'utf8'))),
  }
}

const expectGone = (pid) => until(() => !isRunning(pid))

test('the argument goes to stdin as stored, and JSON on stdout is the result', async () => {
  const argumentText = '{ "n": 9007199254740993, "x": 1.10, "text": "$(exit 1) `exit 1` é" }'
  expect(await program('cat').run({argumentText})).toStrictEqual(new JsonText(argumentText))
})

test.each([
  ['cat /dev/stdin', 'argument'],
  ['sleep 0.1; cat </dev/stdin >/dev/stdout; cat /dev/stdin', 'argument'],
  ['printf a; printf b >/dev/stdout; printf c >>/dev/fd/1; printf d', 'abcd'],
  ['set -e; echo note >/dev/stderr; tee /dev/stderr', 'argument'],
])('%s works as in a shell pipeline', async (body, result) => {
  expect(await program(body).run({argumentText: 'argument'})).toBe(result)
})

test('a large argument passes through /dev/stdin, and /dev/stderr reaches the error', async () => {
  const {failure} = program('wc -c </dev/stdin | tr -d " " >/dev/stderr; exit 1')
  expect(await failure({argumentText: 'x'.repeat(3_000_000)})).toEqual({message: 'Exit code 1: 3000000'})
})

test.runIf(process.platform === 'linux')('attempts leave no file descriptor open, however they end', async () => {
  const programs = [program('cat'), program('exit 1'), program('', '#!/no/such/interpreter')]
  const runAll = () => Promise.allSettled(programs.map(({run}) => run({argumentText: 'x'.repeat(200_000)})))
  const countOpen = () => readdirSync('/proc/self/fd').length
  await runAll()
  const before = countOpen()
  for (let round = 0; round < 5; round++) await runAll()
  await until(() => countOpen() <= before)
})

test('the environment names the attempt, and stays text', async () => {
  const {run} = program(
    'printf "%s|%s|%s|%s|%s\\n" "$#" "$TASK_ID" "$TASK_KEY" "$TASK_ATTEMPT" "$(printenv TASK_CONTEXT || echo unset)"',
  )
  expect(await run({key: '$(exit 1);"', context: {user: 'ann'}})).toBe('0|7|$(exit 1);"|2|{"user":"ann"}')
  vi.stubEnv('TASK_CONTEXT', "the worker's own")
  onTestFinished(() => void vi.unstubAllEnvs())
  expect(await run()).toBe('0|7|job|2|unset')
})

test('a program may ignore a large argument and print nothing', async () => {
  expect(await program('').run({argumentText: `"${'x'.repeat(3_000_000)}"`})).toBeUndefined()
})

test('long output is cut, and says so', async () => {
  const result = await program('head -c 5000000 /dev/zero | tr "\\0" x').run()
  expect(result).toBe(`${'x'.repeat(65_536)}… (4934464 more bytes)`)
})

test.each([
  ['echo "no such user" >&2; exit 3', 'Exit code 3: no such user'],
  ['echo Traceback >&2; echo KeyError >&2; exit 1', 'Exit code 1: KeyError\nTraceback\nKeyError'],
  ['echo out; exit 1', 'Exit code 1, with nothing on stderr.'],
  ['kill -s KILL $$', 'Killed by SIGKILL, with nothing on stderr.'],
])('%s fails', async (body, message) => {
  expect(await program(body).failure()).toEqual({message})
})

test('the end of a long stderr survives storing', async () => {
  const {message} = await program('seq 200000 >&2; printf "the \\0cause" >&2; exit 1').failure()
  expect(message).toMatch(/^Exit code 1: the \\u0000cause\n….*\n200000\nthe \\u0000cause$/s)
})

test.each(['#!/no/such/interpreter', '#!/bin/sh\r'])('the first line %j is explained', async (firstLine) => {
  expect((await program('', firstLine).failure()).message).toContain('the interpreter on its #! line is missing')
})

test('a context that no environment can hold fails for good', async () => {
  await expect(program('').run({context: 'x'.repeat(3_000_000)})).rejects.toMatchObject({code: 'NON_RETRYABLE'})
})

test('an abort sends TERM first, and exit 0 is then no success', async () => {
  const {run, attempt, pid} = program('trap \'echo 1 > "$0.pid"; exit 0\' TERM; sleep 60 & echo $! > "$0.pid"; wait')
  const outcome = run().catch((error) => error)
  const child = await pid()
  attempt.abort(new Error('cancelled'))
  expect(await outcome).toBe(attempt.signal.reason)
  expect(await pid()).toBe(1)
  await expectGone(child)
})

test('an abort ends a whole group that ignores TERM', async () => {
  const {failure, attempt, pid} = program('trap "" TERM; sleep 60 & echo $! > "$0.pid"; wait')
  const outcome = failure()
  const child = await pid()
  expect(isRunning(child)).toBe(true)
  attempt.abort(new Error('cancelled'))
  expect((await outcome).message).toBe('cancelled')
  await expectGone(child)
})

test('what a program leaves behind is ended, and does not hold up its result', async () => {
  const {run, pid} = program('sleep 60 & echo $! > "$0.pid"; echo done')
  expect(await run()).toBe('done')
  await expectGone(await pid())
})
