import {defineConfig} from 'vitest/config'
import base from '../../vitest.config.js'

// Apart from `npm test`, because these tests need the ORMs of this folder's package.json.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/orms/*.test.ts'],
    exclude: [],
    server: {deps: {external: [...base.test.server.deps.external, /test\/orms\/(setups\.js|generated)/]}},
  },
})
