import {TaskManager} from '../../dist/src/index.js'

/** The public API, with nothing set but the pool size that the scenario names. */
export async function open({url, inHand, keep, keys = ['job'], paused = []}) {
  const manager = new TaskManager({database: url, poolSize: inHand})
  // Loads the driver and connects before the clock starts, as the others do.
  if (!url.startsWith('sqlite:')) await manager.checkSchema()
  return {
    async setUp() {
      await manager.migrate()
      for (const key of paused) await manager.pause(key)
    },
    enqueue: (argument) => manager.run('job', argument),
    enqueueIn: (tx, argument) => manager.runWithTx(tx, 'job', argument),
    enqueueMany: (list, key) => manager.runMany(key, list),
    start(handler) {
      manager.register(...[...keys, ...paused].map((key) => ({key, handler, cleanSucceeded: !keep})))
      return manager.start()
    },
    stop: () => manager.stop(),
    unfinished: "select 1 from tasks where task_status = 'running' limit 1",
    /** What each command asks of the library. */
    calls: {
      'inspect failed': () => manager.listTasks({status: 'failed'}),
      'inspect abnormal': () => manager.listTasks({abnormal: true}),
      'inspect unsuccessful': () => manager.queryUnsuccessfulTasks(),
      'inspect tasks': () => manager.listTasks(),
      'rerun --ids': (round) => manager.rerun({ids: [1, 2, 3].map((n) => round * 100 + n)}, {force: true}),
    },
  }
}
