import {classify} from '../database/faults.js'
import type {OperationContext} from '../runtime/runtime.js'
import {wasPurgedUnsuccessful} from '../store/purged-ids.js'
import {readProgress} from '../store/records.js'
import {checkId, checkOptionNames, checkSignal, MAX_INTEGER, type TaskId} from '../task/checks.js'
import {formatDuration, parseDuration} from '../task/duration.js'
import {TaskFailedError, TaskNotFoundError, TimeoutError} from '../task/errors.js'
import {clearTimer, monotonicNow, setTimer, sleep} from '../task/host.js'
import {readJson} from '../task/json.js'
import type {WaitOptions} from '../task/operation-options.js'
import type {Registry} from '../task/registry.js'
import {getTask} from './inspect.js'

const FIRST_PAUSE = 5
/** Each query gets at least this long, so that even a timeout of 0 returns the result of a task that has finished. */
const SHORTEST_WAIT_FOR_ANSWER = 5000

/** Asks again and again, ever less often, until `ask` has an answer. An outage only makes it ask again. */
export async function poll<T>(
  ask: () => Promise<{answer: T} | undefined>,
  longestPause: number,
  {timeout, signal}: WaitOptions,
  awaited: string,
): Promise<T> {
  checkSignal(signal)
  const limit = timeout === undefined ? Number.POSITIVE_INFINITY : parseDuration(timeout, 'timeout')
  const deadline = monotonicNow() + limit
  const left = (): number => deadline - monotonicNow()
  let asked = false
  for (let pause = FIRST_PAUSE; ; pause = Math.min(pause * 1.5, longestPause)) {
    signal?.throwIfAborted()
    const question = ask().catch((error: unknown) => {
      if (!asked || classify(error) !== 'unavailable') throw error
      return undefined
    })
    const found = await unlessNoAnswer(question, Math.max(left(), SHORTEST_WAIT_FOR_ANSWER), signal)
    asked = true
    if (found) return found.answer
    signal?.throwIfAborted()
    if (left() <= 0) throw new TimeoutError(`Gave up waiting for ${awaited} after ${formatDuration(limit)}.`)
    await sleep(Math.min(pause, left()), signal)
  }
}

/** A connection can go silent without closing, and must not hold the caller past their timeout or signal. */
function unlessNoAnswer<T>(question: Promise<T>, timeout: number, signal?: AbortSignal): Promise<T | undefined> {
  let giveUp = (): void => {}
  const silence = new Promise<undefined>((resolve) => {
    giveUp = () => resolve(undefined)
  })
  const timer = setTimer(giveUp, Math.min(timeout, MAX_INTEGER))
  signal?.addEventListener('abort', giveUp)
  return Promise.race([question, silence]).finally(() => {
    clearTimer(timer)
    signal?.removeEventListener('abort', giveUp)
  })
}

/** `existed` returns whether the task is known to have been there. If so, a missing row may mean `cleanSucceeded`. */
export async function waitFor(
  context: OperationContext,
  registry: Registry,
  given: TaskId,
  options: WaitOptions,
  existed: (id: string) => boolean,
): Promise<unknown> {
  checkOptionNames(options, ['timeout', 'signal'], 'waitFor')
  const id = checkId(given)
  let key: string | undefined
  const ask = async (): Promise<{answer: unknown} | undefined> => {
    const progress = await context.run(readProgress, id)
    if (!progress) {
      if (key === undefined && !existed(id)) throw new TaskNotFoundError(`There is no task ${id}.`)
      if (await context.run(wasPurgedUnsuccessful, id))
        throw new TaskNotFoundError(`Task ${id} is gone: it was purged among failed or cancelled tasks.`)
      const definition = key === undefined ? undefined : registry.get(key)?.definition
      if (definition && !definition.cleanSucceeded)
        throw new TaskNotFoundError(`Task ${id} was deleted before its outcome could be read.`)
      return {answer: undefined}
    }
    key = progress.key
    if (progress.status === 'succeeded')
      return {answer: progress.result === null ? undefined : readJson(progress.result)}
    if (progress.status !== 'failed' && progress.status !== 'cancelled') return undefined
    const task = await getTask(context, id)
    if (task?.status === 'cancelled') throw new TaskFailedError(`Task ${id} was cancelled.`, task)
    if (task?.status === 'failed')
      throw new TaskFailedError(`Task ${id} failed: ${task.lastError ?? 'no error was stored.'}`, task)
    return undefined
  }
  return poll(ask, Math.min(context.settings.scanInterval, 250), options, `task ${id}`)
}
