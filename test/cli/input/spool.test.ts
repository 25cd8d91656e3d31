import {mkdtempSync, readdirSync, rmSync} from 'node:fs'
import {tmpdir} from 'node:os'
import {join} from 'node:path'
import {expect, onTestFinished, test, vi} from 'vitest'
import {Spool} from '../../../src/cli/input/spool.js'

function spoolIn(folder) {
  vi.stubEnv('TMPDIR', folder)
  const spool = new Spool()
  onTestFinished(() => {
    vi.unstubAllEnvs()
    return spool.close()
  })
  return spool
}

test('a spool gives back long and short texts in order, and leaves no file to find', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'task-cli-spool-'))
  onTestFinished(() => rmSync(folder, {recursive: true}))
  const spool = spoolIn(folder)
  const texts = Array.from(
    {length: 3000},
    (_, index) => `${index}\n${'東🙂'.repeat(index === 7 ? 100_000 : index % 99)}`,
  )
  for (let at = 0; at < texts.length; at += 100) await spool.add(texts.slice(at, at + 100))
  const batches = []
  for await (const batch of spool.batches()) batches.push(batch)
  expect(batches.flat()).toEqual(texts)
  expect(spool.count).toBe(3000)
  expect(readdirSync(folder)).toEqual([])
})

test('only a large input needs the temporary folder', async () => {
  const spool = spoolIn(join(tmpdir(), 'task-cli-no-such-folder'))
  await spool.add(['small'])
  await expect(spool.add(['x'.repeat(300_000)])).rejects.toThrow(/Cannot write a temporary file.*TMPDIR/)
})
