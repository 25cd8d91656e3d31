// Release 0.1.0 as git holds it. Nothing here imports vitest.
import {execFileSync, spawnSync} from 'node:child_process'
import {mkdirSync} from 'node:fs'
import {fileURLToPath} from 'node:url'

export const RELEASE_COMMIT = '4d03c3a4539c49a5cf53a4f5236d882bee1db389'
export const RELEASE_MISSING = `this clone lacks commit ${RELEASE_COMMIT.slice(0, 7)}. Run: git fetch --unshallow`

const cwd = fileURLToPath(new URL('../..', import.meta.url))

export function hasReleaseCommit() {
  return spawnSync('git', ['cat-file', '-e', `${RELEASE_COMMIT}^{tree}`], {cwd}).status === 0
}

/** Writes the release's files into `folder`. */
export function extractRelease(folder: string) {
  mkdirSync(folder, {recursive: true})
  const input = execFileSync('git', ['archive', RELEASE_COMMIT], {cwd, maxBuffer: Number.POSITIVE_INFINITY})
  execFileSync('tar', ['-xf', '-', '-C', folder], {input})
}
