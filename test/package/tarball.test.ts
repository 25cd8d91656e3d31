import {readdirSync, readFileSync} from 'node:fs'
import {isBuiltin} from 'node:module'
import {join} from 'node:path'
import {expect, inject, test} from 'vitest'
import {packageRoot} from '../support/index.js'
import {devTool, succeed} from './support.js'

const {tarball, files} = inject('packed')
const read = (...path) => readFileSync(join(packageRoot, ...path), 'utf8')
const withoutDocComments = (source) => source.replace(/^ *\* .*/gm, '')

test('it holds only what runs', () => {
  const code = /^dist\/(cli\/.*\.c?js|cjs\/\w+\.(cjs|d\.cts)|src\/(?!cli\/).*\.(js|d\.ts))$/
  expect(files.filter((name) => !code.test(name) && name !== 'README.md').sort()).toEqual([
    'LICENSE',
    'bin/run.js',
    'dist/cjs/LICENSES.txt',
    'dist/cli/LICENSES.txt',
    'oclif.manifest.json',
    'package.json',
  ])
})

test('its dependencies are exactly the packages that the source uses', () => {
  const {dependencies, optionalDependencies, peerDependencies, oclif} = JSON.parse(read('package.json'))
  const specifier =
    /(?:^(?:import|export|\}).* from |^import |import\(|import\.meta\.url\)\()'((?:@[\w-]+\/)?\w[\w:-]*)/gm
  const imported = ['src', 'commands'].flatMap((folder) =>
    readdirSync(join(packageRoot, folder), {recursive: true})
      .filter((name) => name.endsWith('.ts'))
      .flatMap((name) => [...withoutDocComments(read(folder, name)).matchAll(specifier)].map((match) => match[1])),
  )
  const used = new Set([...imported, ...oclif.plugins].filter((name) => !isBuiltin(name)))
  // The compiler is part of the bundle.
  const declared = [...Object.keys({...dependencies, ...optionalDependencies, ...peerDependencies}), 'typescript']
  expect([...used].sort()).toEqual(declared.sort())
})

test('publint has nothing to say', async () => {
  expect((await succeed(devTool('publint'), ['run', tarball, '--strict'])).stdout).toContain('All good')
})

test('are-the-types-wrong finds no problem', async () => {
  // The ES module's types serve `require` too, which this tool cannot know. types.test.ts compiles that case.
  await succeed(devTool('attw'), [tarball, '--profile', 'esm-only', '--no-definitely-typed'])
})
