import {expect, test} from 'vitest'
import {describeEachDatabase, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'

const MIB = 1024 * 1024

describeEachDatabase('large tasks', (kind) => {
  test('are listed, reported and archived in parts of a bounded size, and none is missed', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const argument = 'x'.repeat(3 * MIB)
    const ids = await operator.runMany(
      'big',
      range(11).map(() => argument),
    )
    await queue.backdate(ids)
    const first = await operator.listTasks()
    const second = await operator.listTasks({}, {before: first.next as string})
    expect([first.tasks.length, second.next]).toEqual([10, null])
    expect([...first.tasks, ...second.tasks].map(({id}) => id)).toEqual(ids.toReversed())

    const reports: boolean[][] = []
    const worker = await queue.startWorker([], {
      checkCallback: (tasks) => reports.push(tasks.map((task) => task.argument === argument)),
    })
    expect(await until(() => reports[0])).toEqual(range(10).map(() => true))
    await worker.stop()

    await operator.cancel({ids})
    const batches: number[] = []
    await operator.purge({status: 'cancelled'}, {olderThan: 0, archive: (tasks) => batches.push(tasks.length)})
    expect(batches).toEqual([2, 2, 2, 2, 2, 1])
  })
})
