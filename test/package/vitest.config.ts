import {defineConfig} from 'vitest/config'
import base from '../../vitest.config.js'

// Apart from `npm test`, because these tests install from the registry and take minutes.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/package/*.test.ts'],
    exclude: [],
    globalSetup: ['test/support/global-setup.ts', 'test/package/global-setup.ts'],
    testTimeout: 600_000,
    maxWorkers: 2,
  },
})
