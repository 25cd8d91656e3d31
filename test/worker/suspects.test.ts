import {expect, test} from 'vitest'
import {insertRows} from '../operations/rows.js'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'

describeEachDatabase('suspects', (kind) => {
  test('run apart, and take turns with the other tasks, also of their own key', async () => {
    const queue = await createQueue(kind)
    await insertRows(
      queue,
      range(6).map(() => ({argument: '"suspect"', suspect: 1, crashes: 2, attempts: 2})),
    )
    const started: string[] = []
    const running = new Set<string>()
    const company: number[] = []
    const release = gate()
    async function handler(name: string, {id}: {id: string}) {
      started.push(name)
      running.add(id)
      if (name === 'suspect') await release.then(() => company.push(running.size))
      running.delete(id)
    }
    const worker = await queue.startWorker(
      [
        {key: 'a', handler},
        {key: 'b', handler},
      ],
      {leaseTimeout: '1h'},
    )
    await until(() => started.length > 0)
    await Promise.all([worker.run('a', 'same key'), worker.run('b', 'other key')])
    release.open()
    await worker.idle()
    expect(company).toEqual(range(6).map(() => 1))
    for (const name of ['same key', 'other key'])
      expect(started.indexOf(name)).toBeLessThan(started.lastIndexOf('suspect'))
  })
})
