// A steady flow of tasks of several kinds, and a record of every start of a handler.
import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, onTestFinished} from 'vitest'
import {tempFolder, until} from '../support/index.js'

const BACKLOG = 30

const RECORD = `
  import {appendFileSync} from 'node:fs'
  import {setTimeout as sleep} from 'node:timers/promises'
  export async function record(argument, {id, attempt}) {
    appendFileSync(process.env.STARTS, JSON.stringify({...argument, id, attempt, worker: process.env.WORKER}) + '\\n')
    await sleep(50)
  }`

const taskFile = (definition) => `
  import {defineTask} from 'task-cli'
  import {record} from '../record.js'
  const failOnce = async (argument, task) => {
    await record(argument, task)
    if (task.attempt === 1) throw new Error('Planned failure')
  }
  export default defineTask({${definition}})`

/** The project that the workers of both versions run. */
export const projectFiles = {
  'task-cli.config.js': 'export default {poolSize: 4, scanInterval: 50, instantScanInterval: 10}',
  'record.js': RECORD,
  'tasks/plain.js': taskFile("key: 'plain', handler: record"),
  'tasks/limited.js': taskFile("key: 'limited', handler: record, concurrency: 2"),
  'tasks/retried.js': taskFile("key: 'retried', handler: failOnce, retryTimes: 1, retryInterval: 10"),
  'tasks/rerun.js': taskFile("key: 'rerun', handler: failOnce, retryTimes: 0"),
  'tasks/booked.js': taskFile(`key: 'booked', async handler(argument, task) {
    await record(argument, task)
    await task.transaction((tx) => tx.insertInto('ledger').values({task_id: task.id}).execute().then(() => {}))
  }`),
}

/** Enqueues through each manager in `enqueuers`, a map by name that the caller may change, until `finish`. */
export function startTraffic(enqueuers) {
  const startsFile = join(tempFolder(), 'starts.jsonl')
  const enqueued = []
  const parsed = []
  let running = true
  let failure: unknown

  function starts() {
    const lines = readFileSync(startsFile, {encoding: 'utf8', flag: 'a+'}).split('\n')
    parsed.push(...lines.slice(parsed.length, -1).map((line) => JSON.parse(line)))
    return parsed
  }

  async function enqueueRound(enqueuer, manager, line) {
    const note = (key, more) => (ids) => enqueued.push(...[ids].flat().map((id) => ({id, key, ...more})))
    const argument = {enqueuer}
    await Promise.all([
      manager.run('plain', {enqueuer, line}, {orderKey: line}).then(note('plain', {line})),
      manager.runMany('plain', [argument, argument, argument]).then(note('plain')),
      manager.run('limited', argument, {delay: 20}).then(note('limited')),
      manager.run('retried', argument).then(note('retried')),
      manager.transaction((tx) => manager.runWithTx(tx, 'booked', argument)).then(note('booked')),
    ])
  }

  async function flow() {
    const waiting = () => enqueued.length - new Set(starts().map(({id}) => id)).size
    for (let round = 0; running; round++) {
      // The versions take turns, so that each order key holds tasks of both.
      for (const [name, manager] of enqueuers) await enqueueRound(name, manager, `line-${round % 8}`)
      await until(() => !running || waiting() < BACKLOG, 'the workers to take more tasks')
    }
  }

  const flowing = flow().catch((error) => {
    failure = error
  })

  async function stop() {
    running = false
    await flowing
  }
  onTestFinished(stop)

  return {
    startsFile,
    starts,

    /** Waits until each of `workers` has run some more tasks of each enqueuer. */
    async reaches(...workers) {
      const before = starts().length
      const pairs = workers.flatMap((worker) => [...enqueuers.keys()].map((enqueuer) => ({worker, enqueuer})))
      await until(
        () => {
          if (failure) throw failure
          const since = starts().slice(before)
          const count = (pair) => since.filter((one) => one.worker === pair.worker && one.enqueuer === pair.enqueuer)
          return pairs.every((pair) => count(pair).length >= 10)
        },
        `tasks of every enqueuer to be run by ${workers.join(' and ')}`,
      )
    },

    /** Returns every task that was enqueued, as `{id, key, line}`. */
    async finish() {
      await stop()
      expect(failure).toBeUndefined()
      return enqueued
    },
  }
}
