import {expect, test} from 'vitest'
import {describeEachDatabase, until} from '../support/index.js'
import {busiestWindow, createQueue, range} from '../support/queue.js'
import {planFor} from './model/plan.js'
import {RATE, Simulation} from './model/simulation.js'

/** TASK_CLI_TEST_SEEDS is one seed, or a range such as 1-200. */
function seeds(given = process.env.TASK_CLI_TEST_SEEDS ?? '1-2') {
  const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(given) ?? []
  if (!(Number(from) <= Number(to))) throw new Error(`TASK_CLI_TEST_SEEDS must be like 7 or 1-200, not "${given}"`)
  return range(Number(to) - Number(from) + 1).map((place) => Number(from) + place)
}

describeEachDatabase('a random mix of flow controls on three workers', (kind) => {
  test.each(seeds())('exceeds no limit, breaks no order and strands no task (seed %i)', async (seed) => {
    const queue = await createQueue(kind)
    const {operator, database} = queue
    const simulation = new Simulation(queue)
    const {model} = simulation
    await simulation.start()
    for (const action of planFor(seed, 60)) await simulation.perform(action)

    // Every script ends in success, so with failures rerun all that was not cancelled has to get there.
    await simulation.resumeAll(operator)
    let left: unknown[] = []
    await until(
      async () => {
        await operator.rerun({status: 'failed'})
        left = await database.query(`
          select id, task_key, task_status, order_key, order_state, worker_id from tasks
          where task_key <> 'tick' and task_status not in ('succeeded', 'cancelled')
            or order_key is not null and coalesce(order_state, '') <> 'left'`)
        return (
          model.violations.length > 0 ||
          (left.length === 0 && (await operator.countTasks({key: 'tick'})) >= simulation.ticks)
        )
      },
      () => `the queue to drain. Stranded: ${JSON.stringify(left)}`,
    )

    expect(model.violations).toEqual([])
    expect(model.stored.length).toBeGreaterThan(20)
    expect(model.stored.filter(({done, cancel}) => !done && !cancel)).toEqual([])
    const cancelled = await database.query("select id from tasks where task_status = 'cancelled' order by id")
    expect(cancelled.map(({id}) => String(id))).toEqual(model.stored.filter(({cancel}) => cancel).map(({id}) => id))
    expect(busiestWindow(simulation.pacedStarts, RATE.interval)).toBeLessThanOrEqual(RATE.limit)
    expect(await operator.countTasks({key: 'tick'})).toBe(simulation.ticks)
  })
})
