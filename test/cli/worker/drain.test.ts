import {expect, test} from 'vitest'
import {describeEachDatabase, until, writeFiles} from '../../support/index.js'
import {workerProject} from './support.js'

// Each worker holds its first tasks until the test lets go, so all three take part however they are scheduled.
const files = {
  'tasks/note.js': `import {appendFileSync, existsSync} from 'node:fs'
    import {setTimeout as sleep} from 'node:timers/promises'
    let released = false
    export default async (number) => {
      appendFileSync('runs-' + process.pid, number + '\\n')
      while (!(released ||= existsSync('release'))) await sleep(50)
    }`,
}

async function threeBusyWorkers(kind, count, ...flags) {
  const {manager, start, read, cwd, database} = await workerProject(kind, files)
  const numbers = Array.from({length: count}, (_, index) => index)
  await manager.runMany('note', numbers)
  const workers = [1, 2, 3].map(() => start('--until-empty', '--json', '--log-level', 'warn', ...flags))
  const runsOf = ({pid}) => read(`runs-${pid}`).split('\n').slice(0, -1).map(Number)
  await until(() => workers.every((worker) => runsOf(worker).length === 100), 'three full pools')
  return {
    numbers,
    workers,
    runsOf,
    release: () => writeFiles(cwd, {release: ''}),
    rows: () => database.query('select task_status, attempts, count(*) as count from tasks group by 1, 2 order by 2'),
  }
}

const sorted = (numbers) => numbers.toSorted((a, b) => a - b)
const total = (runs, name) => runs.reduce((sum, run) => sum + run.json()[name], 0)

describeEachDatabase('three worker processes', (kind) => {
  test('drain 20,000 tasks, each exactly once', {timeout: 180_000}, async () => {
    const {numbers, workers, runsOf, release, rows} = await threeBusyWorkers(kind, 20_000)
    release()
    const runs = await Promise.all(workers.map(({exited}) => exited))
    expect(runs.map(({code}) => code)).toEqual([0, 0, 0])
    expect(total(runs, 'succeeded')).toBe(20_000)
    expect(sorted(workers.flatMap(runsOf))).toEqual(numbers)
    expect(await rows()).toEqual([{task_status: 'succeeded', attempts: 1, count: 20_000}])
  })

  test('finish the tasks of one that is killed', async () => {
    const {numbers, workers, runsOf, release, rows} = await threeBusyWorkers(kind, 2000, '--lease-timeout', '3s')
    const [victim, ...survivors] = workers
    victim.kill('SIGKILL')
    await victim.exited
    release()
    const runs = await Promise.all(survivors.map(({exited}) => exited))
    expect(runs.map(({code}) => code)).toEqual([0, 0])
    expect([total(runs, 'succeeded'), total(runs, 'rescued')]).toEqual([2000, 100])
    expect(sorted(survivors.flatMap(runsOf))).toEqual(numbers)
    expect(await rows()).toEqual([
      {task_status: 'succeeded', attempts: 1, count: 1900},
      {task_status: 'succeeded', attempts: 2, count: 100},
    ])
  })
})
