import {setTimeout as sleep} from 'node:timers/promises'
import {Counter, collectDefaultMetrics, Gauge, Histogram, Registry} from 'prom-client'
import type {TaskManager} from '../../manager.js'
import {OUTCOMES} from './outcomes.js'

type Backlog = Awaited<ReturnType<TaskManager['backlog']>>

const STATUSES = ['scheduled', 'initialized', 'running', 'failed'] as const
const DURATION_BUCKETS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800]
const MIN_BACKLOG_AGE = 5000
const MAX_BACKLOG_AGE = 60_000
/** A count is cached for this many times its own duration, within the two bounds above. */
const CACHE_FACTOR = 50
/** How long a scrape waits for the count. Prometheus's default scrape timeout is 10s. */
const BACKLOG_TIMEOUT = 3000

export interface Metrics {
  contentType: string
  scrape(): Promise<string>
}

export function collectMetrics(manager: TaskManager, keys: readonly string[]): Metrics {
  const registry = new Registry()
  watchProcess(registry)
  watchAttempts(registry, manager, keys)
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({name: `task_cli_${name}`, help, labelNames, registers: [registry]})
  const healthy = gauge('healthy', '1 while this worker is started and in touch with the database.')
  const counted = gauge('backlog_up', '1 where the table could be counted for this scrape.')
  const depth = gauge('tasks', 'Tasks in the whole table that are unfinished or failed.', 'key', 'status')
  const oldest = gauge('oldest_wait_seconds', 'How long the oldest claimable task has waited.', 'key')
  const readBacklog = cachedBacklog(manager)

  return {
    contentType: registry.contentType,
    async scrape() {
      const backlog = await Promise.race([readBacklog(), sleep(BACKLOG_TIMEOUT, null, {ref: false})])
      healthy.set(Number(manager.health().healthy))
      counted.set(Number(backlog !== null))
      depth.reset()
      oldest.reset()
      if (backlog) {
        const rows = new Map(backlog.map((row) => [row.key, row]))
        for (const key of new Set([...keys, ...rows.keys()])) {
          for (const status of STATUSES) depth.set({key, status}, rows.get(key)?.[status] ?? 0)
          oldest.set({key}, (rows.get(key)?.oldestWait ?? 0) / 1000)
        }
      }
      return registry.metrics()
    },
  }
}

function watchProcess(registry: Registry): void {
  collectDefaultMetrics({register: registry})
  // Prometheus keeps the suffix _total for counters, and these are gauges.
  for (const name of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${name}_total`)
}

function watchAttempts(registry: Registry, manager: TaskManager, keys: readonly string[]): void {
  const attempts = new Counter({
    name: 'task_cli_attempts_total',
    help: 'Attempts that ended on this worker.',
    labelNames: ['key', 'outcome'],
    registers: [registry],
  })
  const durations = new Histogram({
    name: 'task_cli_attempt_duration_seconds',
    help: 'How long handlers ran on this worker.',
    labelNames: ['key'],
    buckets: DURATION_BUCKETS,
    registers: [registry],
  })
  const rescues = new Counter({
    name: 'task_cli_rescues_total',
    help: 'Tasks that this worker took from dead workers.',
    labelNames: ['key'],
    registers: [registry],
  })
  // Start every series at zero, or Prometheus's increase() misses its first increment.
  for (const key of keys) {
    for (const outcome of OUTCOMES) attempts.inc({key, outcome}, 0)
    durations.zero({key})
    rescues.inc({key}, 0)
  }
  for (const outcome of OUTCOMES) {
    manager.on(outcome, ({key, duration}) => {
      attempts.inc({key, outcome})
      durations.observe({key}, duration / 1000)
    })
  }
  manager.on('rescued', ({key}) => rescues.inc({key}))
}

/** Returns a reader of the backlog that runs one count at a time and caches it. The reader returns null on failure. */
function cachedBacklog(manager: TaskManager): () => Promise<Backlog | null> {
  let latest: Promise<Backlog | null>
  let expiry = 0
  const count = async (): Promise<Backlog | null> => {
    const began = performance.now()
    expiry = Number.POSITIVE_INFINITY
    const backlog = await manager.backlog().catch(() => null)
    const now = performance.now()
    const cacheTime = backlog ? Math.min(MAX_BACKLOG_AGE, (now - began) * CACHE_FACTOR) : 0
    expiry = now + Math.max(MIN_BACKLOG_AGE, cacheTime)
    return backlog
  }
  return () => {
    if (performance.now() >= expiry) latest = count()
    return latest
  }
}
