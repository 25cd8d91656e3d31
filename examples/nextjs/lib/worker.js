import {getManager} from './tasks.js'

export async function startWorker() {
  const manager = getManager()
  await manager.start()
  // Without NEXT_MANUAL_SIG_HANDLE, Next.js would exit before the running tasks end.
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => manager.stop().finally(() => process.exit()))
}
