import {join} from 'node:path'
import {expect, test} from 'vitest'
import {packageRoot, runNode} from '../support/index.js'

test("tx has each ORM's own type", {timeout: 180_000}, async () => {
  const compiler = join(packageRoot, 'node_modules/typescript/bin/tsc')
  const {stdout, code} = await runNode(compiler, {args: ['--project', import.meta.dirname]})
  expect({stdout, code}).toEqual({stdout: '', code: 0})
})
