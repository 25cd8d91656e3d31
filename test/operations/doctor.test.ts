import {expect, onTestFinished, test} from 'vitest'
import {createManager, describeEachDatabase, quietLogger} from '../support/index.js'
import {aborted, createQueue} from '../support/queue.js'

// The servers of the tests do not sync to disk, and other tests hold transactions on them.
const faultsOf = async (manager) =>
  (await manager.doctor()).filter(
    ({check, level}) => level !== 'ok' && check !== 'durability' && check !== 'transactions',
  )
const textOf = (faults) => faults.map(({level, message}) => `${level}: ${message}`).join('\n')

/** Runs each remedy that ends in a statement, as it is printed. */
async function follow({database, operator}, faults) {
  for (const {remedy} of faults) {
    const [, command] = /(?:[Rr]un|with): (.*)$/.exec(remedy) ?? []
    if (command === 'task-cli migrate') await operator.migrate()
    else if (command) for (const statement of command.split('; ')) await database.query(statement)
  }
}

async function expectCure(queue, manager, ...causes) {
  const faults = await faultsOf(manager)
  for (const cause of causes) expect(textOf(faults)).toMatch(cause)
  await follow(queue, faults)
  expect(await faultsOf(manager)).toEqual([])
}

const pgTrigger = (body, when) => [
  `create or replace function meddle() returns trigger language plpgsql as $$ begin ${body}; end $$`,
  `create ${when} for each row execute function meddle()`,
]
const FINISHED = "insert into tasks (id, task_key, task_status) values (5000, 'a', 'succeeded')"

/** For each database: what doctor must say, and the statements that do the damage. */
const DAMAGE: Record<string, Array<[RegExp, ...string[]]>> = {
  postgres: [
    [/cannot enqueue.*"tenant"/, 'alter table tasks add tenant int not null'],
    [/cannot enqueue.*stored no row/, ...pgTrigger('return null', 'trigger a before insert on tasks')],
    [/cannot claim.*Frozen/, ...pgTrigger("raise 'Frozen'", 'trigger b before update on tasks')],
    [
      /cannot commit.*Late/,
      ...pgTrigger("raise 'Late'", 'constraint trigger c after insert on tasks initially deferred'),
    ],
    [/cannot delete.*still there/, 'create rule keep as on delete to tasks do instead nothing'],
    [/cannot finish.*no_failures/, "alter table tasks add constraint no_failures check (task_status <> 'failed')"],
    [/cannot register a worker/, 'alter table tasks_workers add region text not null'],
    [/warning.*"short".*cannot see/, 'alter table tasks add constraint short check (length(argument) < 1000)'],
    [/cannot enqueue.*duplicate/, 'create unique index one_each on tasks (task_key)'],
    [
      /"tasks_ready_idx" is not the one/,
      'drop index tasks_ready_idx',
      'create index tasks_ready_idx on tasks (task_key)',
    ],
    [
      /"tasks_due_idx" is not/,
      'drop index tasks_due_idx',
      'create table old (a int); create index tasks_due_idx on old (a)',
    ],
    [/sequence .* is behind/, FINISHED],
    [/sequence .* is behind/, 'alter table tasks alter id restart with 5000'],
    [/is used up/, 'alter table tasks alter id type integer', "select setval('tasks_id_seq', 2147483647)"],
    [/is nearly used up/, 'alter sequence tasks_id_seq restart 9500 maxvalue 10000'],
    [/is used up/, "select setval('tasks_id_seq', 9223372036854775807)"],
    [/has no sequence/, 'alter table tasks alter id drop identity'],
  ],
  mysql: [
    [/cannot enqueue.*'tenant'/, 'alter table tasks add tenant int not null'],
    [
      /cannot claim.*Frozen/,
      "create trigger a before update on tasks for each row signal sqlstate '45000' set message_text = 'Frozen'",
    ],
    [/cannot read.*has changed/, "create trigger b before insert on tasks for each row set new.argument = '1'"],
    [/cannot finish.*no_failures/, "alter table tasks add constraint no_failures check (task_status <> 'failed')"],
    [/engine MyISAM.*no test task/, 'alter table tasks_workers engine = MyISAM'],
    [
      /"tasks_unique_idx" is not the one/,
      'drop index tasks_unique_idx on tasks',
      'create index tasks_unique_idx on tasks (unique_slot)',
    ],
    [/is used up/, 'alter table tasks modify id int not null auto_increment', FINISHED.replace('5000', '2147483647')],
    [/is used up/, 'alter table tasks auto_increment = 18446744073709551615'],
    [/lost its auto-increment/, 'alter table tasks modify id bigint unsigned not null'],
  ],
  sqlite: [
    [/cannot enqueue.*tenant/, 'alter table tasks add tenant int not null'],
    [/cannot enqueue.*stored no row/, 'create trigger a before insert on tasks begin select raise(ignore); end'],
    [/cannot claim.*Frozen/, "create trigger b before update on tasks begin select raise(rollback, 'Frozen'); end"],
    [/"tasks_turn_idx" is not/, 'drop index tasks_turn_idx', 'create unique index tasks_turn_idx on tasks (order_key)'],
    [/is used up/, FINISHED, 'update sqlite_sequence set seq = 9223372036854775807'],
  ],
}

describeEachDatabase('doctor', (kind) => {
  test('proves that tasks can run, and leaves every table as it was, inside a transaction too', async () => {
    const {operator, database} = await createQueue(kind)
    await operator.run('real', 1, {priority: 9})
    const tables = ['tasks', 'tasks_workers', 'tasks_keys', 'tasks_settings']
    const dump = () => Promise.all(tables.map((table) => database.query(`select * from ${table}`)))
    const before = await dump()
    const passed = expect.objectContaining({check: 'proof', level: 'ok'})
    expect(await operator.doctor()).toContainEqual(passed)
    expect(await operator.transaction(() => operator.doctor())).toContainEqual(passed)
    expect(await dump()).toEqual(before)
  })

  test('names each change that breaks the tables, with a remedy that works', {timeout: 240_000}, async () => {
    const queue = await createQueue(kind)
    for (const [cause, ...statements] of DAMAGE[kind]) {
      for (const statement of statements) await queue.database.query(statement)
      await expectCure(queue, queue.operator, cause)
    }
  })

  test('names a lock on the table, and does not wait for it', async () => {
    const {operator, database} = await createQueue(kind)
    const holder = await database.connect()
    const lock = {
      postgres: 'begin; lock tasks in share mode',
      mysql: 'lock tables tasks read',
      sqlite: 'begin immediate',
    }
    await holder.query(lock[kind])
    const faults = await faultsOf(operator)
    expect(textOf(faults)).toMatch(/^problem: .* is locked by/m)
    if (kind === 'postgres') await follow({database, operator}, faults.slice(0, 1))
    else await holder.close()
    expect(await faultsOf(operator)).toEqual([])
  })

  test('says why waiting tasks do not start: full workers, a limit or a locked row', async () => {
    const queue = await createQueue(kind)
    const {operator, database} = queue
    const handler = (_, {signal}) => aborted(signal)
    const ids = [...(await operator.runMany('full', [1, 2])), ...(await operator.runMany('limited', [1, 2]))]
    if (kind !== 'sqlite') {
      const holder = await database.connect()
      const id = await operator.run('locked')
      await holder.query('begin')
      await holder.query(`select id from tasks where id = ${id} for update`)
    }
    await queue.startWorker([{key: 'full', handler}], {poolSize: 1})
    await queue.startWorker([
      {key: 'limited', handler, concurrency: 1},
      {key: 'locked', handler},
    ])
    for (const id of [ids[0], ids[2]]) await queue.reaches(id, 'running')
    const text = textOf(await faultsOf(operator))
    expect(text).toMatch(/^warning: "full" has 1 waiting task.*Every slot/m)
    expect(text).toMatch(/^warning: "limited" has 1 waiting task.*limited to 1 at once/m)
    if (kind === 'postgres') expect(text).toMatch(/^problem: "locked".*It is locked by process/m)
    if (kind === 'mysql') expect(text).toMatch(/^problem: "locked".*though a worker has a free slot/m)
  })

  if (kind === 'sqlite') return

  /** A manager whose role has no right yet. */
  async function managerOfNewRole({database}) {
    const role = database.name
    const url = Object.assign(new URL(database.url), {username: role, password: 'secret'})
    const admin = await database.connect()
    await admin.query(`create user ${role} ${kind === 'mysql' ? 'identified by' : 'password'} 'secret'`)
    if (kind === 'mysql') await admin.query(`grant select on tasks to ${role}`)
    const {TaskManager} = await import('task-cli')
    const manager = new TaskManager({database: url.href, loggerFactory: () => quietLogger})
    onTestFinished(async () => {
      await manager.stop()
      await admin.query(kind === 'mysql' ? `drop user ${role}` : `drop owned by ${role}; drop user ${role}`)
    })
    return {manager, role, url: url.href}
  }

  test('gives the grants that a role lacks, and a worker runs without writing the settings', async () => {
    const queue = await createQueue(kind)
    const {manager, role, url} = await managerOfNewRole(queue)
    await expectCure(queue, manager, /lacks the select right on the table "tasks_keys"/)
    await queue.database.query(`revoke delete on tasks_workers from ${role}`)
    await expectCure(queue, manager, /^problem: .* lacks the delete right on the table "tasks_workers"/m)
    await queue.database.query(`revoke insert on tasks_settings from ${role}`)
    const worker = await createManager({url}, {tasks: [{key: 'a', handler: () => 1}]})
    await worker.start()
    expect(await worker.waitFor(await worker.run('a'))).toBe(1)
    await worker.stop()
    await expectCure(queue, manager, /^warning: .*cannot store their timeouts/)
  })

  if (kind === 'postgres')
    test("names row-level security, a closed schema or sequence, and another role's transaction", async () => {
      const queue = await createQueue(kind)
      const {database} = queue
      const {manager, role} = await managerOfNewRole(queue)
      await database.query(
        `grant all on all tables in schema public to ${role}; revoke usage on schema public from public`,
      )
      await expectCure(queue, manager, /missing right on the schema "public"/)
      await database.query('alter table tasks_migrations enable row level security')
      await expectCure(queue, manager, /row-level security on the table "tasks_migrations"/)
      await database.query(
        'alter table tasks enable row level security; create policy few on tasks as restrictive using (false)',
      )
      await expectCure(queue, manager, /cannot enqueue.*row-level security/)
      await database.query(
        "alter table tasks alter id drop identity; create sequence ids; alter table tasks alter id set default nextval('ids')",
      )
      await expectCure(queue, manager, /may not use the sequence ids/)

      const analyst = await database.connect()
      await analyst.query('begin isolation level repeatable read; select count(*) from tasks')
      const hidden = (await manager.doctor()).filter(({check}) => check === 'transactions')
      expect(textOf(hidden)).toMatch(/^warning: .*may not see since when/)
      await follow(queue, hidden)
      expect(textOf(await manager.doctor())).not.toMatch(/may not see/)
      await analyst.close()

      await database.query(`alter role ${role} in database ${database.name} set synchronous_commit = off`)
      const lossy = async () => {
        await manager.stop()
        return (await manager.doctor()).filter(({message}) => message.startsWith('synchronous_commit'))
      }
      const found = await lossy()
      expect(found).toHaveLength(1)
      await follow(queue, found)
      expect(await lossy()).toEqual([])
    })
})
