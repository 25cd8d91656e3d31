export async function register() {
  // This file is built for the Edge runtime too, where the package cannot load.
  if (process.env.NEXT_RUNTIME === 'nodejs') await (await import('./lib/worker.js')).startWorker()
}
