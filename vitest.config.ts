import {fileURLToPath} from 'node:url'
import {defineConfig} from 'vitest/config'
import {SlowFirstSequencer} from './test/support/sequencer.js'

const dist = fileURLToPath(new URL('./dist/', import.meta.url))

export default defineConfig({
  resolve: {alias: [{find: /^task-cli$/, replacement: `${dist}src/index.js`}]},
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/package/**', 'test/orms/**'],
    globalSetup: 'test/support/global-setup.ts',
    // Node itself loads the built package, as it does for a user: it starts a worker thread from its own files.
    server: {deps: {external: [new RegExp(`^${dist.replace(/[^\w/]/g, '\\$&')}`)]}},
    testTimeout: 60_000,
    hookTimeout: 60_000,
    sequence: {sequencer: SlowFirstSequencer},
    // One more than two cores can keep busy, since many tests wait for a lease or a server.
    maxWorkers: 3,
  },
})
