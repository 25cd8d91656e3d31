import {readdirSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {transform} from 'esbuild'
import {expect, test} from 'vitest'
import {packageRoot, projectFolder, runNode} from '../support/index.js'
import {builtRelease} from '../support/release.js'

const timeout = 240_000
const builtByHand = readFileSync(join(import.meta.dirname, 'programs/built-by-hand.ts'), 'utf8')

const packages = [
  ...['@types/node', '@types/pg', '@types/better-sqlite3', '@opentelemetry/api', '@opentelemetry/sdk-trace-node'],
  ...['knex', 'kysely', 'mysql2', 'pino', 'vitest'],
]

/** Returns `[path, text]` for each file under `folder` whose name ends in `ending`. */
function filesIn(root, folder, ending) {
  return readdirSync(join(root, folder), {recursive: true})
    .filter((name) => name.endsWith(ending))
    .map((name) => [`${folder}/${name}`, readFileSync(join(root, folder, name), 'utf8')])
}

function codeBlocksIn(root) {
  const readme = ['README.md', readFileSync(join(root, 'README.md'), 'utf8')]
  return [readme, ...filesIn(root, 'docs', '.md'), ...filesIn(root, 'examples', '.md')].flatMap(([page, text]) =>
    [...text.matchAll(/^```ts\n([\s\S]*?)^```/gm)].map(([, code], place) => [`${page}-${place}.mts`, code]),
  )
}

function compile(files, createProject, ...flags) {
  const cwd = createProject(Object.fromEntries(files), {packages})
  const usual = '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node'.split(' ')
  const args = [...usual, ...flags, ...files.map(([name]) => name)]
  return runNode(join(packageRoot, 'node_modules/typescript/bin/tsc'), {cwd, args})
}

async function expectToCompile(files, createProject = projectFolder) {
  const {stdout, code} = await compile(files, createProject)
  expect({stdout, code}).toEqual({stdout: '', code: 0})
}

test("the examples in 0.1.0's docs, and its type tests, still compile", {timeout}, async (context) => {
  const {root} = await builtRelease(context)
  const [blocks, typeTests] = [codeBlocksIn(root), filesIn(root, 'test/types', '.types.ts')]
  expect(blocks.length).toBeGreaterThan(10)
  expect(typeTests).toHaveLength(2)
  await expectToCompile([...blocks, ...typeTests])
})

test("0.1.0's example programs get no new error from the compiler", {timeout}, async (context) => {
  const release = await builtRelease(context)
  const programs = filesIn(release.root, 'examples', 'js')
  expect(programs.length).toBeGreaterThan(5)
  const check = async (createProject) =>
    (await compile(programs, createProject, '--allowJs', '--checkJs', '--noImplicitAny', 'false')).stdout
  // They are JavaScript, and the compiler had a few complaints about them in 0.1.0 too.
  const [before, now] = [await check(release.projectFolder), await check(projectFolder)]
  expect(before).not.toMatch(/^error|Cannot find module/m)
  const isNew = (line) => line.includes('error TS') && !before.includes(line.replace(/(error TS\d+).*/, '$1'))
  expect(now.split('\n').filter(isNew)).toEqual([])
})

test('a program that calls its handlers with a task of its own making still works', {timeout}, async () => {
  await expectToCompile([['program.ts', builtByHand]])
  const cwd = projectFolder({'program.js': (await transform(builtByHand, {loader: 'ts'})).code})
  expect(await runNode('program.js', {cwd})).toMatchObject({stdout: 'Hello Ann from 7\n2\ngreet: greet\n', code: 0})
})

test('that program uses only what 0.1.0 had', {timeout}, async (context) => {
  await expectToCompile([['program.ts', builtByHand]], (await builtRelease(context)).projectFolder)
})

test('stand-ins for transaction that compiled against 0.1.0 still do', {timeout}, async (context) => {
  const files = [['program.ts', readFileSync(join(import.meta.dirname, 'programs/stand-ins.ts'), 'utf8')]]
  await expectToCompile(files)
  await expectToCompile(files, (await builtRelease(context)).projectFolder)
})
