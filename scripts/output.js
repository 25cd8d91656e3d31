import {createHash} from 'node:crypto'
import {existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {root, run} from './run.js'

const inputs = [
  'src',
  'commands',
  'package.json',
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
  'scripts',
]
const stamp = join(root, 'dist/.inputs')
const compiler = join(root, 'node_modules/typescript/bin/tsc')
const manifest = join(root, 'oclif.manifest.json')

function filesAt(path) {
  const stats = statSync(join(root, path), {throwIfNoEntry: false})
  if (!stats?.isDirectory()) return stats ? [path] : []
  return readdirSync(join(root, path))
    .sort()
    .flatMap((name) => filesAt(`${path}/${name}`))
}

function hashInputs() {
  const hash = createHash('sha256')
  for (const path of inputs.flatMap(filesAt)) hash.update(`\0${path}\0`).update(readFileSync(join(root, path)))
  return hash.digest('hex')
}

async function writeManifest() {
  const {Plugin, settings} = await import('@oclif/core')
  // Otherwise oclif describes the TypeScript sources, not the built files.
  settings.enableAutoTranspile = false
  const plugin = new Plugin({root, type: 'core', ignoreManifest: true, errorOnManifestCreate: true})
  await plugin.load()
  // oclif lists commands in the order that the file system gives them.
  const commands = Object.entries(plugin.manifest.commands).sort(([a], [b]) => (a < b ? -1 : 1))
  writeFileSync(manifest, `${JSON.stringify({...plugin.manifest, commands: Object.fromEntries(commands)}, null, 2)}\n`)
}

function compileLibrary() {
  // The compiler leaves behind the output of a source file that is gone.
  for (const path of filesAt('dist/src')) {
    const source = path.slice('dist/'.length).replace(/\.(js|d\.ts)$/, '.ts')
    if (!existsSync(join(root, source))) rmSync(join(root, path))
  }
  run(process.execPath, [compiler, '--project', 'tsconfig.build.json'])
}

export async function build() {
  if (!existsSync(compiler)) {
    console.error('Building needs the development dependencies. Run: npm ci --include=dev')
    process.exit(1)
  }
  const hash = hashInputs()
  rmSync(stamp, {force: true})
  compileLibrary()
  await (await import('./bundle.js')).bundleCommandLine()
  await (await import('./commonjs.js')).buildCommonJs()
  await writeManifest()
  writeFileSync(stamp, hash)
}

export async function buildIfStale() {
  if (existsSync(stamp) && existsSync(manifest) && readFileSync(stamp, 'utf8') === hashInputs()) return
  console.error('Building')
  await build()
}
