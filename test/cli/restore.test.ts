import {readFileSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {tempFolder} from '../support/index.js'
import {createQueue} from './queue.js'

/** A line as release 0.1.0 writes it. */
const line = (id, status = 'failed') =>
  `{"id":"${id}","key":"mail","status":"${status}","argument":{"to":"zoë@example.com","n":1.10,"id":12345678901234567890},"priority":0,"attempts":1,"retries":0,"lastError":"550","errorGroup":"e5dcf16e","abnormal":null,"uniqueKey":null,"orderKey":null,"workerId":null,"cancelling":false,"runAt":null,"startedAt":"2025-03-01T17:52:45.886Z","createdAt":"2025-03-01T17:52:45.836Z","updatedAt":"2025-03-01T17:52:46.006Z","context":null,"result":null,"history":[{"at":"2025-03-01T17:52:46.006Z","event":"failed","attempt":1,"message":"550"}]}`

function fileOf(content) {
  const path = join(tempFolder(), 'archive.jsonl')
  writeFileSync(path, content)
  return path
}

test('restore brings back every character that purge --archive saved, and is safe to repeat', async () => {
  const {database, cli} = await createQueue()
  for (const text of [null, 'null', 'not JSON', '"not JSON"', '{\n\t"a": "\u2028,}"\n}', '1.0', '[{"result":2}]']) {
    await database.query(
      "insert into tasks (task_key, task_status, argument, result) values ('a', 'succeeded', ?, ?)",
      [text, text],
    )
  }
  const rows = async () => (await database.query('select * from tasks order by id')).map(({extra: _, ...row}) => row)
  const before = await rows()
  const path = fileOf('')
  expect((await cli(['purge', '--older-than', '0s', '--archive', path, '--yes'])).stdout).toMatch(/Purged 7/)
  expect(await cli(['restore', path])).toMatchObject({
    code: 0,
    stdout: 'Restored 7 tasks.\n',
    stderr: expect.stringContaining('another storageTimeout'),
  })
  expect(await rows()).toEqual(before)
  const again = await cli(['restore', '-'], {input: readFileSync(path, 'utf8')})
  expect(again).toMatchObject({code: 0, stdout: 'Restored 0 tasks; 7 were there already.\n'})
})

test.each([
  ['in UTF-16 by PowerShell', Buffer.from(`\ufeff${line(7)}\r\n\r\n${line(8)}`, 'utf16le')],
  ['by Notepad, and joined by copy', `\ufeff${line(7)}\r\n\ufeff${line(8)}\r\n\x1a`],
  [
    'as an indented array',
    `[\n${[7, 8].map((id) => line(id).replace(/,"(key|argument|priority)":/g, ',\n  "$1" : ')).join(',\n')}\n]\n`,
  ],
])('restore reads an archive of 0.1.0 that was saved %s', async (_, content) => {
  const {manager, cli} = await createQueue()
  expect((await cli(['restore', fileOf(content), '--json'])).json()).toMatchObject({restored: 2})
  expect(await manager.getTask(8)).toMatchObject({
    argumentText: '{"to":"zoë@example.com","n":1.10,"id":12345678901234567890}',
    history: [{at: new Date('2025-03-01T17:52:46.006Z'), event: 'failed'}],
  })
})

test('restore takes the later line of a task, skips what a killed purge left, and names a taken id', async () => {
  const {manager, cli, statusOf} = await createQueue()
  await manager.run('other')
  const many = Array.from({length: 1100}, (_, place) => line(place + 1))
  const path = fileOf([line(2000).slice(0, 90), ...many, line(2, 'succeeded'), line(2000)].join('\n'))
  const {code, stdout, stderr} = await cli(['restore', path])
  expect(stdout).toBe(
    '1  not restored: a different task, of the key "other", has that id\nRestored 1,100 tasks; 1 refused.\n',
  )
  expect(stderr).toContain('Skipped line 1,')
  expect([code, await statusOf('2')]).toEqual([1, 'succeeded'])
})

test.each([
  [line(2000).slice(0, 90), /line 601: Task 2000 is not valid JSON. It is cut short/],
  [line(2000, 'running'), /line 601: status must be one of/],
  ['{"to":"a@example.com"}', /line 601: This is not an archived task/],
])('restore writes nothing if the last line is bad (%#)', async (bad, cause) => {
  const {manager, cli} = await createQueue()
  const good = Array.from({length: 600}, (_, place) => line(place + 1))
  const {code, stderr} = await cli(['restore', fileOf([...good, bad].join('\n'))])
  expect(stderr).toMatch(cause)
  expect(code).not.toBe(0)
  expect(await manager.countTasks()).toBe(0)
})
