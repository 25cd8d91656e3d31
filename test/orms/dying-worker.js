// Runs one task, and is killed in the middle of its transaction.
import {TaskManager} from '../../dist/src/index.js'
import {setups} from './setups.js'

const [name, kind, url] = process.argv.slice(2)
const orm = await setups[name].open(kind, url)
const handler = (_, task) =>
  task.transaction(orm.db, async (tx) => {
    await orm.insert(tx, task.attempt)
    await orm.flush?.(tx)
    await task.run('receipt')
    process.kill(process.pid, 'SIGKILL')
  })
await new TaskManager({database: url, leaseTimeout: '500ms', tasks: [{key: 'book', handler}]}).start()
