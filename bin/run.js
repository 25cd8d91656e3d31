#!/usr/bin/env node
import module from 'node:module'

// Linux drops a signal to process 1, as in a container, unless it has a listener. So exit as other processes would,
// except while a command has its own listener.
if (process.pid === 1) {
  for (const [signal, exitCode] of Object.entries({SIGHUP: 129, SIGINT: 130, SIGTERM: 143})) {
    process.on(signal, () => {
      if (process.listenerCount(signal) === 1) process.exit(exitCode)
    })
  }
}

// Node 22.1 and later can keep compiled modules between runs.
module.enableCompileCache?.()

const {main} = await import('../dist/cli/main.js')
await main(process.argv.slice(2), import.meta.url)
