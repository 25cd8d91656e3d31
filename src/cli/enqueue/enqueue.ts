import {setImmediate as nextTurn} from 'node:timers/promises'
import type {TaskManager} from '../../manager.js'
import {parseArgument} from '../../task/argument.js'
import type {ContextMarshaler} from '../../task/context.js'
import type {TaskDefinition} from '../../task/definition.js'
import {decodeJson, JsonText} from '../../task/json.js'
import type {RunOptions} from '../../task/run-options.js'
import {didYouMean, quote} from '../../task/text.js'
import {CommandError, UsageError} from '../errors.js'
import type {TaskCatalog} from '../handlers/catalog.js'
import {Spool} from '../input/spool.js'
import {interruptibly} from '../interrupt.js'
import {Progress} from '../output/progress.js'
import {note, warn} from '../output/streams.js'
import {formatCount} from '../output/text.js'
import {announce, printIds, printPreview} from './report.js'
import {checkKeyFields, type EnqueueFlags, type EnqueueRequest, readRequest} from './request.js'
import {awaitResults} from './wait.js'

export interface EnqueueEnvironment {
  /** The project's task definitions. Undefined with --no-check. */
  catalog: TaskCatalog | undefined
  contextMarshaler: ContextMarshaler | undefined
  openManager(): Promise<TaskManager>
  followUp(...words: string[]): string
}

interface EnqueuePlan extends EnqueueRequest {
  key: string
  definition: TaskDefinition | undefined
  flags: EnqueueFlags
  /** Undefined in a dry run, which needs no database. */
  manager: TaskManager | undefined
}

export async function enqueue(key: string, flags: EnqueueFlags, environment: EnqueueEnvironment): Promise<void> {
  const {catalog, followUp} = environment
  const definition = await catalog?.load(key).catch((cause: Error) => {
    throw new CommandError(`${cause.message}\nTo enqueue without the definition, pass --no-check.`, {cause})
  })
  const request = readRequest(flags, Boolean(definition?.contextMarshaler ?? environment.contextMarshaler))
  if (flags.file === undefined) await checkArgument(request, definition)
  const manager = flags['dry-run'] ? undefined : await environment.openManager()
  // This query also fails early, before a long input is read, if the database is down or not migrated.
  const workers = (await manager?.listWorkers()) ?? []
  const servedKeys = workers.flatMap(({alive, keys}) => (alive ? keys : []))
  if (catalog) warnIfKeyIsUnknown(key, [...catalog.keys, ...servedKeys])
  if (request.run.runAt && request.run.runAt.getTime() < Date.now() - 60_000) {
    warn(`--at ${request.run.runAt.toISOString()} is in the past, so there is no delay.`)
  }

  const plan = {...request, key, definition, flags, manager}
  const ids = new Spool()
  try {
    const isEnqueued = flags.file === undefined ? await enqueueOne(plan, ids) : await enqueueFile(plan, flags.file, ids)
    if (!manager || !isEnqueued) return
    await announce(key, ids, request.run)
    if (!flags.wait) return await printIds(key, ids, flags)
    if (ids.count > 0 && !servedKeys.includes(key)) {
      note(`No live worker has this key yet. Start one with: ${followUp('worker', 'start')}`)
    }
    await awaitResults(manager, ids, {key, flags, timeout: request.timeout, followUp})
  } finally {
    await ids.close()
  }
}

async function checkArgument({argument, run}: EnqueueRequest, definition: TaskDefinition | undefined): Promise<void> {
  const text = argument?.text ?? null
  if (definition) await parseArgument(definition, text)
  checkKeyFields(run, decodeJson(text))
}

/** An unknown key is only a warning, because its worker may not have started yet. */
function warnIfKeyIsUnknown(key: string, known: string[]): void {
  if (known.length === 0 || known.includes(key)) return
  const hint = didYouMean(key, known) ?? 'It will wait until a worker has.'
  warn(`No task definition here and no live worker has the key ${quote(key)}. ${hint}`)
}

/** Returns the definition without its schema, because the arguments have already been checked. */
function uncheckedTask({key, definition}: EnqueuePlan): TaskDefinition | string {
  return definition ? {...definition, argument: undefined} : key
}

async function enqueueOne(plan: EnqueuePlan, ids: Spool): Promise<boolean> {
  if (plan.manager) {
    await ids.add([await plan.manager.run(uncheckedTask(plan), plan.argument, plan.run)])
    return true
  }
  const records = new Spool()
  await records.add([plan.argument?.text ?? 'null'])
  await printPreview(plan.key, records, undefined, plan.flags).finally(() => records.close())
  return false
}

async function enqueueFile(plan: EnqueuePlan, path: string, ids: Spool): Promise<boolean> {
  const {key, definition, flags, manager, run} = plan
  // Loaded late, so that a single task does not wait for the parsers.
  const {stageFile} = await import('./stage.js')
  const records = new Spool()
  const progress = new Progress('Reading')
  try {
    const readAs = await interruptibly(async (signal) => {
      try {
        const {format, encoding, delimiter, 'header-line': headerLine} = flags
        const onProgress = (count: number): void => progress.update(count)
        const reading = {format, encoding, delimiter, headerLine, records: flags.records}
        const options = {...reading, definition, run, signal, warn, onProgress}
        const readAs = await stageFile(path, records, options).finally(() => progress.clear())
        refuseSharedUniqueKey(run, records.count)
        if (manager && records.count > 0) await insertRecords(manager, plan, records, ids, signal)
        else signal.throwIfAborted()
        // A signal during the commit did not stop it. The tasks are enqueued, so the exit code must be 0.
        if (signal.aborted) process.exitCode = 0
        return readAs
      } catch (error) {
        if (!signal.aborted) throw error
        note(`Interrupted after reading ${formatCount(records.count)} of the records. Nothing was enqueued.`)
        return undefined
      }
    })
    if (!readAs) return false
    if (records.count === 0) warn('The input holds no records.')
    if (!manager) await printPreview(key, records, readAs, flags)
    return manager !== undefined
  } finally {
    await records.close()
  }
}

function refuseSharedUniqueKey({uniqueKey}: RunOptions, count: number): void {
  if (typeof uniqueKey !== 'string' || count <= 1) return
  throw new UsageError(
    `With one --unique-key, only the first of the ${formatCount(count)} records would become a task. ` +
      'Use --unique-key-field to take a key from each. Nothing was enqueued.',
  )
}

async function insertRecords(
  manager: TaskManager,
  plan: EnqueuePlan,
  records: Spool,
  ids: Spool,
  signal: AbortSignal,
): Promise<void> {
  const task = uncheckedTask(plan)
  const progress = new Progress('Enqueueing', records.count)
  try {
    await manager.transaction(async () => {
      for await (const texts of records.batches()) {
        signal.throwIfAborted()
        const batch = texts.map((text) => new JsonText(text))
        await ids.add(await manager.runMany(task, batch, plan.run))
        progress.update(ids.count)
        // SQLite calls are synchronous. Yield to the event loop, so that Ctrl-C is handled.
        await nextTurn()
      }
      signal.throwIfAborted()
    })
  } finally {
    progress.clear()
  }
}
