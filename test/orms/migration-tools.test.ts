// The recipes of docs/orms.md. Each tool must make its own table, and leave the tasks alone.
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, runNode, tempFolder, writeFiles} from '../support/index.js'
import {setups} from './setups.js'
import {createApp} from './support.js'

async function expectUntouched(database, manager, id) {
  expect(await database.query('select id from ledger')).toEqual([])
  expect(await manager.checkSchema()).toMatchObject({state: 'current'})
  expect(await manager.run('ship', 2, {uniqueKey: 'order'})).toBe(id)
}

describeEachDatabase('drizzle-kit', (kind) => {
  test('push leaves the tasks alone', async () => {
    const database = await createDatabase(kind)
    const manager = await createManager(database, kind === 'postgres' ? {table: 'task_cli.tasks'} : {})
    const id = await manager.run('ship', 1, {uniqueKey: 'order'})
    const [core, integer] = {postgres: ['pg', 'integer'], mysql: ['mysql', 'int'], sqlite: ['sqlite', 'integer']}[kind]
    const folder = tempFolder()
    const config = {
      dialect: kind === 'postgres' ? 'postgresql' : kind,
      schema: join(folder, 'schema.cjs'),
      dbCredentials: {url: kind === 'sqlite' ? `file:${database.name}` : database.url},
      tablesFilter: ['!tasks', '!tasks_*'],
    }
    const modules = join(import.meta.dirname, 'node_modules')
    writeFiles(folder, {
      'drizzle.config.json': JSON.stringify(config),
      'schema.cjs': `const orm = require(${JSON.stringify(join(modules, `drizzle-orm/${core}-core/index.cjs`))})
        exports.ledger = orm.${core}Table('ledger', {id: orm.${integer}('id').primaryKey()})`,
    })
    const end = await runNode(join(modules, 'drizzle-kit/bin.cjs'), {cwd: folder, args: ['push', '--force']})
    // Without its stack, which Vitest cannot read.
    expect(`${end.stdout}${end.stderr}`.replace(/^ +at .*$/gm, '')).toContain('Changes applied')
    await expectUntouched(database, manager, id)
  })
})

for (const [name, options] of [
  ['TypeORM 1', {}],
  ['Sequelize', {}],
  ['MikroORM', {schemaGenerator: {skipTables: [/^tasks(_|$)/]}}],
] as const) {
  const declare = (kind) =>
    test('bringing the schema up to date leaves the tasks alone', async () => {
      const {database, manager, orm} = await createApp(name, kind, {}, options)
      const id = await manager.run('ship', 1, {uniqueKey: 'order'})
      await database.query('drop table ledger')
      await orm.sync()
      await expectUntouched(database, manager, id)
    })
  describeEachDatabase(name, declare, {only: setups[name].kinds})
}
