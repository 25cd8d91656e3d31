import {SpanKind, SpanStatusCode} from '@opentelemetry/api'
import {expect, test} from 'vitest'
import {logLines, workerProject} from '../cli/worker/support.js'
import {describeEachDatabase, runNode} from '../support/index.js'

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
