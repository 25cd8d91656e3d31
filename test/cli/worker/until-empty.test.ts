import {expect, test} from 'vitest'
import {describeEachDatabase, writeFiles} from '../../support/index.js'
import {logLines, workerProject} from './support.js'

const ok = 'export default () => {}'

describeEachDatabase('worker start --until-empty', (kind) => {
  test('says what it waits for, and what it leaves behind', async () => {
    const {manager, start, cwd} = await workerProject(kind, {
      'task-cli.config.js': `export default {tasks: [{key: 'held', concurrency: 1}]}`,
      'tasks/held.sh': '#!/bin/sh\nuntil [ -e release ]; do sleep 0.05; done',
      'tasks/flaky.js': `export default {retryTimes: 1, retryInterval: '1h', handler() { throw new Error('no') }}`,
      'tasks/paused.js': ok,
      'tasks/delayed.js': ok,
    })
    await manager.runMany('held', [1, 2, 3])
    const flaky = await manager.run('flaky')
    await manager.runMany('paused', [1, 2])
    await manager.run('delayed', 1, {delay: '1h'})
    await manager.run('unknown')
    await manager.pause('paused')
    await manager.pause('unknown')
    const worker = start('--until-empty')
    await worker.waitForOutput('Waiting for 2 queued')
    await manager.cancel({ids: [flaky]})
    writeFiles(cwd, {release: ''})
    const {code, stderr} = await worker.exited
    const log = logLines(stderr).map(({key, msg}) => `${key}: ${msg}`)
    expect(code).toBe(0)
    expect(log).toEqual(
      expect.arrayContaining([
        expect.stringMatching(`^flaky: Waiting for another attempt of task ${flaky}: Its retry is not due until`),
        'held: Waiting for 1 running task. Task 1 is held by this worker',
        expect.stringMatching(/^held: Waiting for 2 queued tasks.*limited to 1 at once/),
      ]),
    )
    expect(log.filter((line) => /^(paused|delayed|unknown)|Leaving/.test(line))).toEqual([
      'paused: Leaving 2 waiting tasks behind. The key "paused" is paused.',
    ])
  })
})
