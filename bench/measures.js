// The ways to measure a queue. Each takes a contestant's settings and gives {value, ...}, from a database of its own.
import {setTimeout as sleep} from 'node:timers/promises'
import {connect} from './connect.js'
import {settle, withDatabase} from './databases.js'
import {checkEachRanOnce, startPlayer} from './players.js'
import {percentile} from './statistics.js'

const perSecond = (count, milliseconds) => (count * 1000) / milliseconds

/** One action in a process of its own. Gives the action's answer and the process's report. */
export async function play(settings, action, parameters) {
  const player = await startPlayer(settings)
  const answer = await player.ask(action, parameters)
  return {answer, ...(await player.stop())}
}

function onFreshQueue(measure) {
  return (contestant) =>
    withDatabase(contestant.kind, async (database) => {
      const settings = {...contestant, ...database}
      await play(settings, 'setUp')
      return measure(settings)
    })
}

export async function seedAndDrain(settings, count) {
  await play(settings, 'enqueueInBulk', {count, keys: settings.keys})
  await settle(settings)
  const report = await play(settings, 'drain', {count})
  checkEachRanOnce([report], count)
  return {value: perSecond(count, report.answer), peakMegabytes: report.peakMegabytes}
}

export const drain = (count) => onFreshQueue((settings) => seedAndDrain(settings, count))

export const enqueue = (action, parameters) =>
  onFreshQueue(async (settings) => {
    const {answer, peakMegabytes} = await play(settings, action, parameters)
    // What was enqueued must really be there: drain it.
    const {count} = parameters
    checkEachRanOnce([await play({...settings, inHand: 500, batching: true}, 'drain', {count})], count)
    return {value: perSecond(count, answer), peakMegabytes}
  })

/** Resolves when the workers have run `count` tasks between them and the last outcome is committed. */
async function untilDone(settings, workers, count) {
  const unfinished = await workers[0].ask('unfinishedSql')
  const observer = await connect(settings.kind, settings.url)
  const finished = async () =>
    (await Promise.all(workers.map((worker) => worker.ask('finished')))).reduce((a, b) => a + b)
  while ((await finished()) < count) await sleep(10)
  while ((await observer.query(unfinished)).length > 0) await sleep(1)
  await observer.close()
}

async function stopAll(workers, count) {
  const reports = await Promise.all(workers.map((worker) => worker.stop()))
  checkEachRanOnce(reports, count)
  return {
    latencies: reports.flatMap((report) => report.latencies),
    peakMegabytes: Math.max(...reports.map((report) => report.peakMegabytes)),
  }
}

export const drainWithProcesses = (count, processes) =>
  onFreshQueue(async (settings) => {
    await play(settings, 'enqueueInBulk', {count})
    await settle(settings)
    const workers = await Promise.all(Array.from({length: processes}, () => startPlayer(settings)))
    const began = performance.now()
    await Promise.all(workers.map((worker) => worker.ask('start', {count})))
    await untilDone(settings, workers, count)
    const value = perSecond(count, performance.now() - began)
    return {value, peakMegabytes: (await stopAll(workers, count)).peakMegabytes}
  })

const WARM_UP = 200

/** From the call that enqueues to the first line of the handler, one task at a time on an idle queue. */
export const latency = (count, {apart}) =>
  onFreshQueue(async (settings) => {
    const all = {count: count + WARM_UP, callers: 1, stamped: true, pause: 4}
    const summary = ({latencies, peakMegabytes}) => {
      const warm = latencies.slice(WARM_UP)
      return {value: percentile(warm, 50), p99: percentile(warm, 99), peakMegabytes}
    }
    if (settings.queue === 'plain-sql') return summary(await play(settings, 'timeCommits', all))
    const worker = await startPlayer(settings)
    await worker.ask('start', all)
    const producer = apart ? await startPlayer(settings) : worker
    await producer.ask('enqueueSingly', all)
    await untilDone(settings, [worker], all.count)
    if (apart) await producer.stop()
    return summary(await stopAll([worker], all.count))
  })

/** One process enqueues from 32 callers while another works: 10 ms handlers, of which 1% fail. */
export const mixed = (count) =>
  onFreshQueue(async (settings) => {
    const [worker, producer] = await Promise.all([startPlayer(settings), startPlayer(settings)])
    await worker.ask('start', {count, slowly: true})
    const began = performance.now()
    await producer.ask('enqueueSingly', {count, callers: 32})
    await untilDone(settings, [worker], count)
    const value = perSecond(count, performance.now() - began)
    await producer.stop()
    return {value, peakMegabytes: (await stopAll([worker], count)).peakMegabytes}
  })

/** From the application's own `commit` to the first line of the handler, one transaction at a time. */
export const foreignLatency = ({count, apart, openFor}) =>
  onFreshQueue(async (settings) => {
    const worker = await startPlayer(settings)
    await worker.ask('start', {count, timed: true})
    const producer = apart ? await startPlayer(settings) : worker
    const {sentAt} = await producer.ask('commitOwn', {count, callers: 1, style: 'runWithTx', openFor, pause: 20})
    await untilDone(settings, [worker], count)
    const startedAt = await worker.ask('startTimes')
    if (apart) await producer.stop()
    await stopAll([worker], count)
    const latencies = sentAt.map((time, n) => startedAt[n] - time)
    return {value: percentile(latencies, 50), p99: percentile(latencies, 99)}
  })

/** Transactions of one task each, from several connections, while a worker that runs none of them listens. */
export const foreignCommits = (parameters) =>
  onFreshQueue(async (settings) => {
    const {count} = parameters
    const listener = await startPlayer({...settings, keys: ['other']})
    await listener.ask('start', {count})
    const {answer} = await play(settings, 'commitOwn', parameters)
    await listener.stop()
    checkEachRanOnce([await play({...settings, inHand: 500}, 'drain', {count})], count)
    return {value: perSecond(count, answer.elapsed)}
  })
