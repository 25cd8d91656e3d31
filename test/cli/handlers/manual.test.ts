import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {needProgram, packageRoot, runCli} from '../../support/index.js'
import {workerProject} from '../worker/support.js'

test('the examples in docs/handlers.md load and run', async ({skip}) => {
  needProgram('python3', skip)
  const page = readFileSync(join(packageRoot, 'docs/handlers.md'), 'utf8')
  const examples = page.matchAll(/^```\w+\n((?:#!.*\n)?(?:\/\/|#) (\S+)\n[\s\S]*?)^```/gm)
  const files = Object.fromEntries([...examples].map(([, text, name]) => [name, text]))
  const {manager, cwd, database} = await workerProject('sqlite', files)
  // The webhook is only loaded, since its URL is not a server of this test's.
  const ids = [
    await manager.run('ping'),
    await manager.run('reports/daily'),
    await manager.run('send-email', {to: 'a@example.com'}),
    await manager.run('resize', {path: 'cat.png'}),
  ]
  const run = await runCli(['worker', 'start', '--until-empty'], {
    cwd,
    database,
    env: {WEBHOOK_SECRET: 'whsec_c2VjcmV0'},
  })
  expect(run.stderr).toContain('"keys":["order-created","ping","reports/daily","resize","send-email"]')
  expect(await Promise.all(ids.map((id) => manager.getTask(id)))).toMatchObject([
    {status: 'succeeded'},
    {status: 'succeeded'},
    {result: {sentTo: 'a@example.com'}},
    {result: {resized: 'cat.png', attempt: 1}},
  ])
})
