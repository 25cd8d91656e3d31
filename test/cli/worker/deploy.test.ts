import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {packageRoot} from '../../support/index.js'

const read = (path) => readFileSync(join(packageRoot, path), 'utf8').replace(/#.*/g, '')

test.each([
  ['task-worker.service', /TimeoutStopSec=(\d+)/],
  ['kubernetes.yaml', /terminationGracePeriodSeconds: (\d+)/],
])('%s uses real flags, and outlasts the longest stop', (name, stopTimeout) => {
  const text = read(`examples/deploy/${name}`)
  const {flags} = JSON.parse(readFileSync(join(packageRoot, 'oclif.manifest.json'), 'utf8')).commands['worker:start']
  expect(Object.keys(flags)).toEqual(expect.arrayContaining(text.match(/(?<=--)[\w-]+/g)))
  // The wait, the deadline for handing tasks back, and the exit hooks.
  const longestStop = Number(text.match(/--wait-timeout.(\d+)s/)[1]) + 10 + 3
  expect(Number(text.match(stopTimeout)[1])).toBeGreaterThan(longestStop)
})
