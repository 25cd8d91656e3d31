import type {TaskManager} from '../../manager.js'
import {formatDuration} from '../../task/duration.js'
import {hasCode, type TaskFailedError} from '../../task/errors.js'
import {encodeJson} from '../../task/json.js'
import type {TaskStatus} from '../../task/status.js'
import type {Spool} from '../input/spool.js'
import {interruptibly} from '../interrupt.js'
import {storedJson, toJson} from '../output/json.js'
import {Progress} from '../output/progress.js'
import {note, write} from '../output/streams.js'
import {formatCount, safeLines} from '../output/text.js'
import {openJsonReport} from './report.js'
import type {EnqueueFlags} from './request.js'

interface WaitResult {
  id: string
  status: TaskStatus
  result: null
  /** The stored JSON, which `toJson` prints instead of `result`. */
  resultText: string | null
  lastError: string | null
}

export interface WaitOptions {
  key: string
  flags: EnqueueFlags
  timeout: number | undefined
  followUp(...words: string[]): string
}

/** Prints each task's result in the order of the ids. The exit code is 1 unless all of them succeed in time. */
export async function awaitResults(manager: TaskManager, ids: Spool, options: WaitOptions): Promise<void> {
  const {key, flags, timeout, followUp} = options
  const deadline = timeout === undefined ? undefined : performance.now() + timeout
  const progress = new Progress('Finished', ids.count)
  let finished = 0
  await interruptibly(async (signal) => {
    if (flags.json) await openJsonReport(key, ids).then(() => write(',"results":['))
    let id = ''
    try {
      for await (const batch of ids.batches()) {
        for (id of batch) {
          const finishedTask = await waitForTask(manager, id, deadline, signal)
          if (finishedTask.status !== 'succeeded' || process.stdout.isTTY) progress.clear()
          await printResult(finishedTask, finished++, options)
          if (finished < ids.count) progress.update(finished)
        }
      }
    } catch (error) {
      if (!signal.aborted && !hasCode(error, 'TIMEOUT')) throw error
      const cause = signal.aborted ? 'Interrupted' : `Gave up waiting after ${formatDuration(timeout ?? 0)}`
      const later = ids.count - finished - 1
      const rest = later === 0 ? `Task ${id} stays` : `Task ${id} and the ${formatCount(later)} after it stay`
      progress.clear()
      note(`${cause}. ${rest} enqueued. See: ${followUp('inspect', 'task', id)}`)
      if (!signal.aborted) process.exitCode = 1
    } finally {
      progress.clear()
      if (flags.json) await write(']}\n')
    }
  })
}

async function waitForTask(
  manager: TaskManager,
  id: string,
  deadline: number | undefined,
  signal: AbortSignal,
): Promise<WaitResult> {
  const timeout = deadline === undefined ? undefined : Math.max(1, Math.ceil(deadline - performance.now()))
  try {
    const result = await manager.waitFor(id, {timeout, signal})
    // Prefer the stored text, which keeps every digit. The row is gone if the task is deleted on success.
    const resultText = (await manager.getTask(id))?.resultText ?? encodeJson(result, 'The result')
    return {id, status: 'succeeded', result: null, resultText, lastError: null}
  } catch (error) {
    if (!hasCode(error, 'TASK_FAILED')) throw error
    const {status, lastError} = (error as TaskFailedError).task
    return {id, status, result: null, resultText: null, lastError}
  }
}

async function printResult(finishedTask: WaitResult, index: number, {flags, followUp}: WaitOptions): Promise<void> {
  const {id, status, resultText, lastError} = finishedTask
  if (status !== 'succeeded') {
    process.exitCode = 1
    note(status === 'failed' ? `Task ${id} failed: ${safeLines(lastError ?? '')}` : `Task ${id} was ${status}.`)
    note(`See: ${followUp('inspect', 'task', id)}`)
  }
  if (flags.json) await write(`${index === 0 ? '' : ','}${toJson(finishedTask)}`)
  // With a file, line N of the output belongs to record N.
  else if (status === 'succeeded' || flags.file !== undefined) await write(`${storedJson(resultText ?? 'null')}\n`)
}
