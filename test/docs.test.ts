import {existsSync, readdirSync, readFileSync} from 'node:fs'
import {dirname, join, resolve} from 'node:path'
import ts from 'typescript'
import {expect, test} from 'vitest'
import {packageRoot, projectFolder, runNode} from './support/index.js'

const pages = ['README.md', 'CONTRIBUTING.md']
for (const folder of ['docs', 'examples']) {
  const found = readdirSync(join(packageRoot, folder), {recursive: true})
  pages.push(...found.filter((name) => name.endsWith('.md')).map((name) => `${folder}/${name}`))
}

const read = (page) => readFileSync(join(packageRoot, page), 'utf8')
const prose = (page) => read(page).replace(/^```[\s\S]*?^```/gm, '')
const examplesOf = (page) => [...read(page).matchAll(/^```ts\n([\s\S]*?)^```/gm)].map(([, code]) => code)

const sources = readdirSync(join(packageRoot, 'src'), {recursive: true})
  .filter((name) => name.endsWith('.ts'))
  .map((name) => `src/${name}`)

// An `@example` without imports of its own may use these names.
const EXAMPLE_SCOPE = `import {defineTask, exponentialBackoff, TaskManager} from 'task-cli'
declare const manager: TaskManager
`

function commentExamplesOf(source) {
  return [...read(source).matchAll(/ @example\b([\s\S]*?)(?=\* @\w|\*\/$)/gm)].map(([, text]) => {
    const code = text.replace(/^ *\* ?/gm, '').replace(/^```.*/gm, '')
    return /^import /m.test(code) ? code : `${EXAMPLE_SCOPE}{${code}}`
  })
}

const packages = ['@types/node', '@opentelemetry/api', '@opentelemetry/sdk-trace-node', 'knex', 'kysely', 'pino']
const projectWith = (files) => projectFolder(files, {packages})

test('every TypeScript example compiles, in the docs and in doc comments', async () => {
  const asFiles = (path, examples) => examples.map((code, n) => [`${path.replace(/\W/g, '-')}-${n}.mts`, code])
  const inPages = pages.flatMap((page) => asFiles(page, examplesOf(page)))
  const inComments = sources.flatMap((source) => asFiles(source, commentExamplesOf(source)))
  expect(inPages.length).toBeGreaterThan(10)
  expect(inComments.length).toBeGreaterThan(20)
  const files = [...inPages, ...inComments]
  const compiler = join(packageRoot, 'node_modules/typescript/bin/tsc')
  const options = '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node'.split(' ')
  const cwd = projectWith(Object.fromEntries(files))
  const {stdout, code} = await runNode(compiler, {cwd, args: [...options, ...files.map(([name]) => name)]})
  expect({stdout, code}).toEqual({stdout: '', code: 0})
}, 180_000)

test('every export, and every member of an exported class or type, has a doc comment', () => {
  // The declaration files are what a user's editor reads.
  const entries = Object.values(JSON.parse(read('package.json')).exports)
    .filter((entry) => entry.types)
    .map((entry) => join(packageRoot, entry.types))
  const program = ts.createProgram(entries, {module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: []})
  const checker = program.getTypeChecker()
  const isOurs = ({declarations = []}) =>
    declarations.some((node) => resolve(node.getSourceFile().fileName).startsWith(join(packageRoot, 'dist')))
  const hasComment = (symbol) => symbol.getDocumentationComment(checker).length > 0

  const documented = new Map()
  for (const entry of entries) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      documented.set(exported.name, hasComment(exported) || hasComment(symbol))
      for (const member of checker.getDeclaredTypeOfSymbol(symbol).getProperties().filter(isOurs)) {
        if (!member.name.startsWith('#')) documented.set(`${exported.name}.${member.name}`, hasComment(member))
      }
    }
  }
  const checked = [...documented.keys()]
  expect(checked).toEqual(expect.arrayContaining(['openTelemetry', 'TaskManager.rerun', 'RunOptions.delay']))
  expect(checked.filter((name) => !documented.get(name))).toEqual([])
}, 60_000)

test.for([
  ['README.md', 0],
  ['docs/library.md', 0],
  ['docs/library.md', 1],
])('%s: example %i prints what its comments say', async ([page, place]) => {
  const {transform} = await import('esbuild')
  const source = examplesOf(page)[place]
  const promised = [...source.matchAll(/console\.log\(.*\) \/\/ (.*)/g)].map(([, line]) => `${line}\n`)
  expect(promised).not.toEqual([])
  const cwd = projectWith({'example.mjs': (await transform(source, {loader: 'ts'})).code})
  expect(await runNode('example.mjs', {cwd})).toMatchObject({stdout: promised.join(''), stderr: '', code: 0})
})

test('every link leads to a file, and to a heading in it', () => {
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page
      const leads = existsSync(join(packageRoot, target)) && (!anchor || anchorsOf(target).includes(anchor))
      return leads ? [] : [`${page}: ${link}`]
    }),
  )
  expect(broken).toEqual([])
})

test('the README lists every page', () => {
  expect(pages.filter((page) => page.startsWith('docs/') && !read('README.md').includes(`(${page})`))).toEqual([])
})
