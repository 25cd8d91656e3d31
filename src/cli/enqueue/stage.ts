import {parseArgument} from '../../task/argument.js'
import type {TaskDefinition} from '../../task/definition.js'
import {hasCode, InvalidArgumentError} from '../../task/errors.js'
import {decodeJson} from '../../task/json.js'
import type {RunOptions} from '../../task/run-options.js'
import {toJsonText} from '../input/json-records.js'
import {errorAtLine, LineError} from '../input/line-error.js'
import {isStdin, readBytes} from '../input/open-input.js'
import {type ReadOptions, type Records, readRecords} from '../input/records.js'
import type {Spool} from '../input/spool.js'
import {checkKeyFields} from './request.js'

export interface StageOptions extends Omit<ReadOptions, 'fileName' | 'schema'> {
  definition: TaskDefinition | undefined
  run: RunOptions
  signal: AbortSignal
  onProgress(count: number): void
}

/**
 * Reads and checks every record of a file into `spool`, with no database involved: a slow input holds no transaction
 * open, and a mistake on the last line costs no writes.
 */
export async function stageFile(path: string, spool: Spool, options: StageOptions): Promise<Records['readAs']> {
  const {definition, run, signal} = options
  const done = new AbortController()
  const hasKeyFields = typeof run.uniqueKey === 'function' || typeof run.orderKey === 'function'
  const stop = (): void => done.abort(signal.reason)
  signal.addEventListener('abort', stop)
  try {
    signal.throwIfAborted()
    const bytes = readBytes(path, done.signal)
    const records = await readRecords(bytes, {...options, fileName: path, schema: definition?.argument})
    const toValidate = records.isValidated || !definition?.argument ? undefined : definition
    for await (const batch of records.batches) {
      for (const record of batch) {
        const {text} = toJsonText(record)
        try {
          if (toValidate) await parseArgument(toValidate, text)
          if (hasKeyFields) checkKeyFields(run, decodeJson(text))
        } catch (error) {
          throw errorAtLine(record.line, error)
        }
      }
      await spool.add(batch.map(({text}) => text))
      options.onProgress(spool.count)
    }
    return records.readAs
  } catch (cause) {
    if (!hasCode(cause, 'INVALID_ARGUMENT')) throw cause
    const location = `${isStdin(path) ? 'Standard input' : path}${cause instanceof LineError ? `, line ${cause.line}` : ''}`
    const message = (cause as Error).message.replace(/(?<![.?])$/, '.')
    throw new InvalidArgumentError(`${location}: ${message} Nothing was enqueued.`, {cause})
  } finally {
    signal.removeEventListener('abort', stop)
    // Close the input. A process that is still writing to the pipe would otherwise keep it open.
    done.abort()
  }
}
