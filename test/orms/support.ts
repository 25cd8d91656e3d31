import {onTestFinished} from 'vitest'
import {createDatabase, createManager, type DatabaseKind} from '../support/index.js'
import {setups} from './setups.js'

/** No scan comes during a test, so only a wake-up can start a task. */
export const NO_SCANS = {scanInterval: '5m', instantScanInterval: '5m'}

/** A migrated database with a `ledger` table, a manager that is not started, and the ORM of this name. */
export async function createApp(name: string, kind: DatabaseKind, options = {}, ormOptions = {}) {
  const database = await createDatabase(kind)
  const manager = await createManager(database, options)
  await database.query('create table ledger (id integer not null primary key)')
  const orm = await setups[name].open(kind, database.url, ormOptions)
  onTestFinished(async () => {
    await manager.stop({wait: false})
    await orm.close()
  })
  const column = async (sql: string) => (await database.query(sql)).map(({value}) => value)
  return {
    database,
    manager,
    orm,
    ledger: () => column('select id as value from ledger order by id'),
    keys: () => column('select task_key as value from tasks order by id'),
  }
}
