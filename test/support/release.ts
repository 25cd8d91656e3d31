// The real release 0.1.0, built from its commit with this checkout's dependencies.
import {execFile} from 'node:child_process'
import {readFileSync, symlinkSync, unlinkSync} from 'node:fs'
import {join} from 'node:path'
import {pathToFileURL} from 'node:url'
import {promisify} from 'node:util'
import {onTestFinished, type TestContext} from 'vitest'
import {createOnce, fingerprint} from './cache.js'
import {packageRoot, projectFolder} from './folders.js'
import {extractRelease, hasReleaseCommit, RELEASE_COMMIT, RELEASE_MISSING} from './history.js'
import {quietLogger} from './managers.js'
import {type ProcessOptions, runNode, startNode} from './processes.js'

async function build(folder: string) {
  extractRelease(folder)
  symlinkSync('../../../node_modules', join(folder, 'node_modules'))
  await promisify(execFile)(process.execPath, ['scripts/build.js'], {cwd: folder})
}

/**
 * Returns release 0.1.0, or skips the calling test if the clone lacks the commit. The first call in a checkout builds
 * the release, so give the test a timeout of some minutes.
 */
export async function builtRelease({skip}: Pick<TestContext, 'skip'>) {
  if (!hasReleaseCommit()) skip(RELEASE_MISSING)
  // The command line's bundle holds some of the dependencies.
  const installed = readFileSync(join(packageRoot, 'node_modules/.package-lock.json'), 'utf8')
  const name = `0.1.0-${fingerprint(RELEASE_COMMIT, installed)}`
  const root = await createOnce(join(packageRoot, 'dist/releases', name), build)
  const entry = join(root, 'dist/src/index.js')
  const bin = join(root, 'bin/run.js')
  const library = await import(pathToFileURL(entry).href)

  return {
    /** The folder with the release's files, as they were committed, and its `dist`. */
    root,
    entry,
    bin,
    /** What `import … from 'task-cli'` gave. */
    library,
    runCli: (args: string[], options: ProcessOptions = {}) => runNode(bin, {...options, args}),
    startCli: (args: string[], options: ProcessOptions = {}) => startNode(bin, {...options, args}),

    /** Like `createManager`: a database that is new gets the schema of 0.1.0. */
    async createManager(database: {url: string}, options = {}) {
      const quick = {scanInterval: 50, instantScanInterval: 10, loggerFactory: () => quietLogger}
      const manager = new library.TaskManager({database: database.url, ...quick, ...options})
      onTestFinished(async () => void (await manager.stop({wait: false})))
      await manager.migrate()
      return manager
    },

    /** Like `projectFolder`, but 'task-cli' is the release. */
    projectFolder(...parameters: Parameters<typeof projectFolder>) {
      const folder = projectFolder(...parameters)
      const link = join(folder, 'node_modules/task-cli')
      unlinkSync(link)
      symlinkSync(root, link, 'junction')
      return folder
    },
  }
}

export type Release = Awaited<ReturnType<typeof builtRelease>>
