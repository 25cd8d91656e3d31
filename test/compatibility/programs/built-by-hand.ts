// A program written against 0.1.0. It builds values of the package's types itself, as a user's unit test does, so a
// new required member or a new status stops it from compiling. Do not adapt it to a later release.
import {
  type ContextMarshaler,
  defineTask,
  type Logger,
  type Middleware,
  type RunningTask,
  type TaskDefinition,
  TaskManager,
  type TaskStatus,
} from 'task-cli'

const ignore = () => {}
const logger: Logger = {debug: ignore, info: ignore, warn: ignore, error: ignore}

const task: RunningTask = {
  id: '7',
  key: 'greet',
  attempt: 1,
  context: undefined,
  argumentText: '{"name":"Ann"}',
  signal: new AbortController().signal,
  logger: {debug: ignore, info: ignore, warn: ignore, error: ignore},
  run: async () => '8',
  transaction: () => Promise.reject(new Error('No transaction is expected')),
  snooze() {
    throw new Error('No snooze is expected')
  },
}

const inferred = defineTask({key: 'greet', handler: ({name}: {name: string}, {id}) => `Hello ${name} from ${id}`})
const annotated = defineTask({key: 'count', handler: (by: number, {attempt}: RunningTask) => attempt + by})
const plain: TaskDefinition = {key: 'name', handler: (_, {key}) => key}
const middleware: Middleware = async ({key}, next) => `${key}: ${await next()}`

console.log(await inferred.handler({name: 'Ann'}, task))
console.log(await annotated.handler(1, task))
console.log(await middleware(task, async () => plain.handler(undefined, task)))

export const isFinished: Record<TaskStatus, boolean> = {
  scheduled: false,
  initialized: false,
  running: false,
  succeeded: true,
  failed: true,
  cancelled: true,
}

const contextMarshaler: ContextMarshaler = {marshal: (context) => JSON.stringify(context), unmarshal: JSON.parse}

export const manager = new TaskManager({
  dryRun: true,
  tasks: [inferred, annotated, plain],
  middleware: [middleware],
  contextMarshaler,
  loggerFactory: () => logger,
})
