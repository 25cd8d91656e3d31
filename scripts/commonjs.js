// Builds the library as CommonJS, for loaders that cannot require an ES module, such as Jest's. Node itself never loads
// this build: the `module-sync` condition in package.json gives `require` the same ES module as `import`.
import {mkdirSync, readFileSync, rmSync, writeFileSync} from 'node:fs'
import {dirname, join, posix, relative, sep} from 'node:path'
import {build} from 'esbuild'
import {licencesOf} from './bundle.js'
import {root} from './run.js'

const outdir = join(root, 'dist/cjs')
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))

/** From version 0.29, Kysely is only an ES module. */
const INLINED = ['kysely']

/** Each file keeps the URL of its ES module, so that the heartbeat's thread is found, and Node loads it as usual. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup: ({onLoad}) =>
    onLoad({filter: /[\\/]dist[\\/]src[\\/].*\.js$/}, ({path}) => {
      const file = JSON.stringify(relative(outdir, path).split(sep).join('/'))
      const url = `require('node:url').pathToFileURL(require('node:path').join(__dirname, ${file})).href`
      return {contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url)}
    }),
}

export async function buildCommonJs() {
  const entries = Object.values(manifest.exports).filter((entry) => entry.require)
  const packages = {...manifest.dependencies, ...manifest.optionalDependencies, ...manifest.peerDependencies}
  rmSync(outdir, {recursive: true, force: true})
  mkdirSync(outdir)
  const inputs = []
  for (const {require: commonJs, default: esModule} of entries) {
    const {metafile} = await build({
      absWorkingDir: root,
      entryPoints: [esModule],
      outfile: commonJs.default,
      bundle: true,
      format: 'cjs',
      platform: 'node',
      target: 'node20.19',
      // Jest refuses `import()` unless Node runs with an experimental flag.
      supported: {'dynamic-import': false},
      external: Object.keys(packages).filter((name) => !INLINED.includes(name)),
      // An error's `name` comes from its class, which the bundler may rename.
      keepNames: true,
      plugins: [keepModuleUrls],
      preserveSymlinks: true,
      metafile: true,
      logLevel: 'warning',
    })
    inputs.push(...Object.keys(metafile.inputs))
    writeFileSync(join(root, commonJs.types), `export * from '${posix.relative(dirname(commonJs.types), esModule)}'\n`)
  }
  writeFileSync(join(outdir, 'LICENSES.txt'), licencesOf(inputs))
}
