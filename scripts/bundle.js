// The command line is bundled, because Node takes several times longer to load its 500 modules than to run a command.
// The library is not: it stays file for file as the compiler wrote it, and uses the application's Kysely.
import {readdirSync, readFileSync, rmSync, writeFileSync} from 'node:fs'
import {createRequire} from 'node:module'
import {join, relative} from 'node:path'
import {build} from 'esbuild'
import {root} from './run.js'

const outdir = join(root, 'dist/cli')
const readPackage = (folder) => JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'))

/** What nearly every command loads. All other dependencies are loaded on demand, from where they are installed. */
const INLINED = ['@oclif/core', 'kysely', 'chalk', 'croner', 'fastest-levenshtein']

/** oclif requires these at once, but a successful command uses none. Each is bundled apart and loaded on first use. */
const DEFERRED = [
  'cli-spinners',
  'ejs',
  'lilconfig',
  'minimatch',
  'semver',
  'string-width',
  'tinyglobby',
  'widest-line',
  'wrap-ansi',
]

/** Compiles task files. It is bundled apart too, because that takes a sixth of the space of the installed package. */
const COMPILER = 'typescript'

/** oclif is CommonJS, and expects these. */
const COMMONJS_GLOBALS = `import {createRequire as createRequireForBundle} from 'node:module';
const require = createRequireForBundle(import.meta.url), __dirname = import.meta.dirname;`

const SHARED_OPTIONS = {
  absWorkingDir: root,
  outdir,
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  preserveSymlinks: true,
  metafile: true,
  logLevel: 'warning',
}

export async function bundleCommandLine() {
  const commands = readdirSync(join(root, 'commands'), {recursive: true}).filter((path) => path.endsWith('.ts'))
  const {dependencies, optionalDependencies} = readPackage('.')
  const notInlined = Object.keys({...dependencies, ...optionalDependencies}).filter((name) => !INLINED.includes(name))
  rmSync(outdir, {recursive: true, force: true})
  const commandLine = await build({
    ...SHARED_OPTIONS,
    entryPoints: {
      main: 'src/cli/main.ts',
      'command-not-found': 'src/cli/command-not-found.ts',
      'heartbeat-thread': 'src/worker/heartbeat-thread.ts',
      ...Object.fromEntries(commands.map((path) => [`commands/${path.slice(0, -3)}`, `commands/${path}`])),
    },
    splitting: true,
    // Less to read at each start. Names stay, for stack traces, and the licences have a file.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    legalComments: 'none',
    format: 'esm',
    external: ['*.deferred.cjs'],
    plugins: [leaveOut(notInlined), defer([...DEFERRED, COMPILER])],
    banner: {js: COMMONJS_GLOBALS},
  })
  const {resolve} = createRequire(join(root, 'node_modules/@oclif/core/package.json'))
  const deferred = await build({
    ...SHARED_OPTIONS,
    entryPoints: Object.fromEntries([...DEFERRED, COMPILER].map((name) => [name, resolve(name)])),
    minify: true,
    legalComments: 'none',
    // The compiler uses it only when it is run as a program.
    external: ['source-map-support'],
    outExtension: {'.js': '.deferred.cjs'},
  })
  const inputs = [commandLine, deferred].flatMap(({metafile}) => Object.keys(metafile.inputs))
  writeFileSync(join(outdir, 'LICENSES.txt'), licencesOf(inputs))
}

function defer(names) {
  const standIn = (name) => `
    const load = () => require('./${name}.deferred.cjs')
    module.exports = new Proxy(() => {}, {
      get: (_, member) => (member === '__esModule' ? undefined : load()[member]),
      apply: (_, self, parameters) => load().apply(self, parameters),
    })`
  return {
    name: 'defer',
    setup({onResolve, onLoad}) {
      onResolve({filter: new RegExp(`^(${names.join('|')})$`)}, ({path}) => ({path, namespace: 'deferred'}))
      onLoad({filter: /./, namespace: 'deferred'}, ({path}) => ({contents: standIn(path)}))
    },
  }
}

/** Applies only to our own imports. An inlined package may need a different version, as oclif does of string-width. */
function leaveOut(names) {
  const isLeftOut = ({path, importer}) =>
    !relative(root, importer).includes('node_modules') && names.some((name) => `${path}/`.startsWith(`${name}/`))
  return {
    name: 'leave-out',
    setup: ({onResolve}) => onResolve({filter: /^[^.]/}, (request) => (isLeftOut(request) ? {external: true} : null)),
  }
}

export function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []))
  const notices = [...folders].sort().map((folder) => {
    const {name, version, license} = readPackage(folder)
    const file = readdirSync(join(root, folder)).find((entry) => /^licen[cs]e/i.test(entry))
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(root, folder, file), 'utf8') : ''}`
  })
  return notices.join(`\n${'-'.repeat(80)}\n`)
}
