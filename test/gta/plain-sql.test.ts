import {expect, test} from 'vitest'
import {openShop} from '../enqueue/shop.js'
import {describeEachDatabase, until} from '../support/index.js'

const ZONES = {
  postgres: ["set time zone 'Pacific/Kiritimati'", "set time zone 'America/Los_Angeles'"],
  mysql: ["set time_zone = '+13:00'", "set time_zone = '-08:00'"],
  // SQLite has no session zone.
  sqlite: ['select 1'],
}

const IN_AN_HOUR = {
  postgres: "now() + interval '1 hour'",
  mysql: 'utc_timestamp(3) + interval 1 hour',
  sqlite: "strftime('%Y-%m-%d %H:%M:%f', 'now', '+1 hour')",
}

const ON_NEW_ORDER = "insert into tasks (task_key, argument) values ('ship', concat(new.id))"
const TRIGGER = {
  postgres: [
    `create function ship() returns trigger language plpgsql as $$ begin ${ON_NEW_ORDER}; return new; end $$`,
    'create trigger ship after insert on orders for each row execute function ship()',
  ],
  mysql: [`create trigger ship after insert on orders for each row ${ON_NEW_ORDER}`],
  sqlite: [`create trigger ship after insert on orders begin ${ON_NEW_ORDER}; end`],
}

const minutesFromNow = (time) => Math.abs(time - Date.now()) / 60_000

describeEachDatabase('a plain SQL insert', (kind) => {
  test.each(ZONES[kind])('runs, and has the right times, after %s', async (setZone) => {
    const {manager, database, ran} = await openShop(kind, {start: false})
    const {query} = await database.connect()
    await query(setZone)
    await query(
      `insert into tasks (task_key, task_status, argument) values ('ship', 'initialized', '{"to":"a@example.com"}')`,
    )
    await query(`insert into tasks (task_key, task_status, run_at) values ('ship', 'scheduled', ${IN_AN_HOUR[kind]})`)
    const [now, later] = [await manager.getTask(1), await manager.getTask(2)]
    expect(now.abnormal).toBe(null)
    for (const time of [now.createdAt, now.updatedAt, later.runAt - 3_600_000]) {
      expect(minutesFromNow(time)).toBeLessThan(5)
    }
    await manager.start()
    await manager.idle()
    expect([ran, (await manager.getTask(2)).status]).toEqual([[{to: 'a@example.com'}], 'scheduled'])
  })

  test('takes a priority, an order key and a unique key', async () => {
    const {manager, database, ran} = await openShop(kind, {start: false, poolSize: 1})
    const add = (argument, column, value) =>
      database.query(`insert into tasks (task_key, argument, ${column}) values ('ship', ?, ?)`, [argument, value])
    await add('1', 'unique_key', 'once')
    await expect(add('0', 'unique_key', 'once')).rejects.toThrow(/duplicate|unique/i)
    await add('2', 'priority', 5)
    await add('3', 'order_key', 'line')
    await add('4', 'order_key', 'line')
    await manager.start()
    await manager.idle()
    expect(ran).toEqual([2, 1, 3, 4])
  })

  test('works from a trigger', async () => {
    const {database, ran} = await openShop(kind)
    for (const statement of TRIGGER[kind]) await database.query(statement)
    await database.query('insert into orders values (7)')
    await until(() => ran.length > 0)
    expect(ran).toEqual([7])
  })
})
