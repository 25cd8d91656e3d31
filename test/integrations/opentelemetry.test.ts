import {SpanKind, SpanStatusCode, trace} from '@opentelemetry/api'
import {InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor} from '@opentelemetry/sdk-trace-node'
import {openTelemetry} from 'task-cli/opentelemetry'
import {expect, onTestFinished, test} from 'vitest'
import {z} from 'zod'
import {logLines, workerProject} from '../cli/worker/support.js'
import {insertRows} from '../operations/rows.js'
import {describeEachDatabase, runNode, until} from '../support/index.js'
import {aborted, createQueue} from '../support/queue.js'

const packages = ['@opentelemetry/api', '@opentelemetry/sdk-trace-node']
const files = {
  'tracing.js': `import {appendFileSync} from 'node:fs'
    import {NodeTracerProvider, BatchSpanProcessor} from '@opentelemetry/sdk-trace-node'
    const exporter = {async shutdown() {}, export(spans, done) {
      for (const span of spans) {
        const {name, kind, status, attributes} = span
        const ids = {...span.spanContext(), parentId: span.parentSpanContext?.spanId ?? null}
        appendFileSync('spans', JSON.stringify({name, kind, status, attributes, ...ids, pid: process.pid}) + '\\n')
      }
      done({code: 0})
    }}
    const provider = new NodeTracerProvider({spanProcessors: [new BatchSpanProcessor(exporter)]})
    provider.register()
    process.once('beforeExit', () => provider.shutdown())`,
  'task-cli.config.js': `import './tracing.js'
    import {openTelemetry} from 'task-cli/opentelemetry'
    export default {tracing: openTelemetry()}`,
  'app.js': `import {trace} from '@opentelemetry/api'
    import {TaskManager} from 'task-cli'
    import config from './task-cli.config.js'
    const manager = new TaskManager({...config, database: process.env.TASK_CLI_DATABASE_URL})
    await trace.getTracer('app').startActiveSpan('checkout', async (span) => {
      await manager.run('charge')
      span.end()
    })
    await manager.run('untraced')
    await manager.stop()`,
  'tasks/charge.js': `import {trace} from '@opentelemetry/api'
    export default {retryTimes: 1, retryInterval: 0, async handler(_, task) {
      if (task.attempt === 1) throw new Error('declined')
      if (task.attempt === 2) task.snooze(1)
      await task.run('receipt')
      trace.getTracer('app').startSpan('bank').end()
    }}`,
  'tasks/receipt.js': 'export default () => {}',
  'tasks/untraced.js': 'export default () => {}',
}

describeEachDatabase('OpenTelemetry', (kind) => {
  test("the enqueuer's trace continues in another process, through retries and nested tasks", async () => {
    const {cwd, database, start, read} = await workerProject(kind, files, {packages})
    expect(await runNode('app.js', {cwd, database})).toMatchObject({code: 0, stderr: ''})
    const worker = start()
    await worker.waitForOutput('"key":"receipt"')
    worker.kill()
    await worker.exited
    const spans = Object.assign(
      {},
      ...logLines(read('spans')).map((span) => ({
        [[span.name, span.attributes['task_cli.attempt']].join(' ').trim()]: span,
      })),
    )
    const childOf = ({traceId, spanId}) => ({traceId, parentId: spanId, pid: worker.pid})
    const attempt = {...childOf(spans.checkout), kind: SpanKind.CONSUMER, attributes: {'messaging.message.id': '1'}}
    expect(spans.checkout.pid).not.toBe(worker.pid)
    expect(spans).toMatchObject({
      'process charge 1': {...attempt, status: {code: SpanStatusCode.ERROR, message: 'declined'}},
      'process charge 2': {...attempt, status: {code: SpanStatusCode.UNSET}},
      'process charge 3': {...attempt, status: {code: SpanStatusCode.UNSET}},
      bank: childOf(spans['process charge 3']),
      'process receipt 1': childOf(spans['process charge 3']),
      'process untraced 1': {parentId: null},
    })
  })
})

test('without an SDK, tasks run as usual', async () => {
  const {cwd, database, drain} = await workerProject(
    'sqlite',
    {...files, 'tracing.js': '', 'tasks/charge.js': 'export default () => {}'},
    {packages},
  )
  await runNode('app.js', {cwd, database})
  expect((await drain()).stdout).toBe('2 succeeded, 0 failed\n')
})

test('every failed attempt has one error span, with the type of its error', async () => {
  const exporter = new InMemorySpanExporter()
  trace.setGlobalTracerProvider(new NodeTracerProvider({spanProcessors: [new SimpleSpanProcessor(exporter)]}))
  onTestFinished(() => trace.disable())
  const queue = await createQueue('sqlite')
  const handler = () => {}
  const tasks = [
    {key: 'throws', handler: () => Promise.reject(new RangeError('Too far.'))},
    {key: 'throws-text', handler: () => Promise.reject('No.')},
    {key: 'times-out', timeout: 20, handler: (_, task) => aborted(task.signal)},
    {key: 'hangs', timeout: 20, handler: () => new Promise(() => {})},
    {key: 'bad-argument', argument: z.string(), handler},
    {key: 'bad-context', contextMarshaler: {marshal: String, unmarshal: () => JSON.parse('{')}, handler},
  ]
  await insertRows(queue, [{task_key: 'crashes', task_status: 'running', worker_id: 'gone', attempts: 1}])
  for (const {key} of tasks) await queue.operator.run(key, 1, {context: 1})
  await queue.startWorker(tasks, {tracing: openTelemetry(), leaseTimeout: '1s'})
  const spans = await until(() => exporter.getFinishedSpans().length > tasks.length && exporter.getFinishedSpans())
  expect(spans.filter(({status}) => status.code !== SpanStatusCode.ERROR)).toEqual([])
  expect(spans.map(({name, attributes}) => `${name}: ${attributes['error.type']}`).sort()).toEqual([
    'process bad-argument: InvalidArgumentError',
    'process bad-context: SyntaxError',
    'process crashes: WorkerDiedError',
    'process hangs: TimeoutError',
    'process throws-text: _OTHER',
    'process throws: RangeError',
    'process times-out: TimeoutError',
  ])
})
