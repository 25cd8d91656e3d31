import {mkdirSync, mkdtempSync, rmSync, writeFileSync} from 'node:fs'
import {tmpdir} from 'node:os'
import {join} from 'node:path'
import iconv from 'iconv-lite'
import {expect, onTestFinished, test} from 'vitest'
import {loadEnvFile} from '../../../src/cli/input/env-file.js'

function load(prepare, env = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'task-cli-env-'))
  onTestFinished(() => rmSync(folder, {recursive: true}))
  prepare(join(folder, '.env'))
  loadEnvFile(folder, env)
  return env
}

const saved = (content) => (path) => writeFileSync(path, content)

test.each(['utf-8', 'utf-16le', 'utf-16be', 'utf-32le'])('.env is read in %s, with any line end', (encoding) => {
  for (const addBOM of [true, false]) {
    for (const lineEnd of ['\n', '\r\n', '\r']) {
      const text = ['URL=sqlite:zoë.db', '', 'A stray line', 'export NAME = "a # b" # note'].join(lineEnd)
      expect(load(saved(iconv.encode(text, encoding, {addBOM})))).toEqual({URL: 'sqlite:zoë.db', NAME: 'a # b'})
    }
  }
})

test('a variable that is set keeps its value, even an empty one', () => {
  expect(load(saved('A=1\nB=2\nC=3'), {A: 'mine', B: ''})).toEqual({A: 'mine', B: '', C: '3'})
})

test.each([
  'set DATABASE_URL=postgres://ann:hunter2@db/app',
  '$env:TASK_CLI_DATABASE_URL = "postgres://ann:hunter2@db/app"',
  'DATABASE_URL postgres://ann:hunter2@db/app',
  '"DATABASE_URL": "postgres://ann:hunter2@db/app"',
])('the line %s is refused, where passing over it would choose another database', (line) => {
  expect(() => load(saved(`A=1\n${line}`))).toThrow(/^(?!.*hunter2).*DATABASE_URL is not understood/)
  expect(load(saved(`# ${line}\nOLD_DATABASE_URL=a.db\nB=see DATABASE_URL.`))).toEqual({
    OLD_DATABASE_URL: 'a.db',
    B: 'see DATABASE_URL.',
  })
})

test.each(['"a.db', '“a.db”', `\${NAME}.db`, '$OTHER_URL'])('the database %s is not taken for a file name', (value) => {
  expect(() => load(saved(`DATABASE_URL=${value}`))).toThrow(
    /DATABASE_URL has an unclosed or curly quote, or a variable/,
  )
  expect(load(saved(`OTHER=${value}`))).toEqual({OTHER: value})
})

test('no file, or a folder of that name, sets nothing', () => {
  expect(load(() => {})).toEqual({})
  expect(load(mkdirSync)).toEqual({})
})

test('a legacy code page matters only in a value, which is named but not shown', () => {
  expect(load(saved(Buffer.from('# café\nA=1', 'latin1')))).toEqual({A: '1'})
  const env = {}
  expect(() => load(saved(Buffer.from('A=1\nPASS=sésame', 'latin1')), env)).toThrow(/^(?!.*same).*PASS is not UTF-8/)
  expect(env).toEqual({})
})
