// One process of a measurement. It opens one queue, and does what the parent asks through IPC.
import {setTimeout as sleep} from 'node:timers/promises'
import {connect} from './connect.js'
import {percentile} from './statistics.js'

const settings = JSON.parse(process.argv[2])
const queue = await (await import(`./queues/${settings.queue}.js`)).open(settings)

/** Milliseconds on a clock that all processes of this machine share. */
const now = () => Number(process.hrtime.bigint()) / 1e6
const argumentOf = (n) => ({n, to: 'someone@example.com'})

let runs = new Uint8Array(0)
let finished = 0
let onRun = () => {}
const latencies = []
let startTimes

function handle({n, sentAt}) {
  if (sentAt) latencies.push(now() - sentAt)
  if (startTimes) startTimes[n] = now()
  runs[n]++
  finished++
  onRun()
}

/** Ten milliseconds of waiting, and one task in a hundred fails. */
async function handleSlowly(argument) {
  await sleep(10)
  handle(argument)
  if (argument.n % 100 === 99) throw new Error(`Task ${argument.n} was meant to fail`)
}

const whenFinished = (count) =>
  new Promise((resolve) => {
    onRun = () => finished >= count && resolve()
    onRun()
  })

const actions = {
  setUp: async () => void (await queue.setUp()),

  async enqueueInBulk({count, keys = ['job']}) {
    const size = Math.min(1000, count / keys.length)
    const began = now()
    for (let batch = 0; batch * size < count; batch++) {
      await queue.enqueueMany(
        Array.from({length: size}, (_, n) => argumentOf(batch * size + n)),
        keys[batch % keys.length],
      )
    }
    return now() - began
  },

  async enqueueSingly({count, callers, stamped, pause}) {
    let next = 0
    const began = now()
    const call = async () => {
      while (next < count) {
        await queue.enqueue(stamped ? {...argumentOf(next++), sentAt: now()} : argumentOf(next++))
        if (pause) await sleep(pause)
      }
    }
    await Promise.all(Array.from({length: callers}, call))
    return now() - began
  },

  /** For the ceiling of latency: how long each of so many lone inserts takes to commit. */
  async timeCommits({count, pause}) {
    for (let n = 0; n < count; n++) {
      const sentAt = now()
      await queue.enqueue(argumentOf(n))
      latencies.push(now() - sentAt)
      await sleep(pause)
    }
  },

  /** Enqueues each task in a transaction of the application's own. Returns when each `commit` was sent. */
  async commitOwn({count, callers, style, openFor, pause}) {
    const connections = await Promise.all(Array.from({length: callers}, () => connect(settings.kind, settings.url)))
    const sentAt = []
    let next = 0
    const call = async ({query, driver}) => {
      while (next < count) {
        const n = next++
        await query(settings.kind === 'sqlite' ? 'begin immediate' : 'begin')
        if (style === 'runWithTx') await queue.enqueueIn(driver, argumentOf(n))
        else await query(`insert into tasks (task_key, argument) values ('job', '${JSON.stringify(argumentOf(n))}')`)
        if (style === 'notify') await query("notify task_cli_tasks, 'new'")
        if (openFor) await sleep(openFor + Math.random() * 10)
        sentAt[n] = now()
        await query('commit')
        if (pause) await sleep(pause)
      }
    }
    const began = now()
    await Promise.all(connections.map(call))
    const elapsed = now() - began
    await Promise.all(connections.map(({close}) => close()))
    return {elapsed, sentAt}
  },

  /** The median time of an operator's call, once its connection is open. */
  async timeCall({call}) {
    const times = []
    for (let round = 0; round < 31; round++) {
      const began = now()
      await queue.calls[call](round)
      times.push(now() - began)
    }
    return percentile(times, 50)
  },

  async start({count, slowly, timed}) {
    if (timed) startTimes = []
    runs = new Uint8Array(count)
    await queue.start(slowly ? handleSlowly : handle)
  },

  /** From the worker's start until the last outcome is committed. */
  async drain({count}) {
    const observer = await connect(settings.kind, settings.url)
    const began = now()
    await actions.start({count})
    await whenFinished(count)
    while ((await observer.query(queue.unfinished)).length > 0) await sleep(1)
    const elapsed = now() - began
    await observer.close()
    return elapsed
  },

  startTimes: () => startTimes,
  finished: () => finished,
  unfinishedSql: () => queue.unfinished,
  cpuMilliseconds: () => (process.cpuUsage().user + process.cpuUsage().system) / 1000,

  async stop() {
    await queue.stop()
    return {runs, latencies, peakMegabytes: process.resourceUsage().maxRSS / 1024}
  },
}

process.on('message', async ({action, parameters}) => process.send({value: await actions[action](parameters)}))
process.on('disconnect', () => process.exit())
process.send({value: 'ready'})
