import {Flags} from '@oclif/core'
import {BaseCommand} from '../../src/cli/base-command.js'
import {UsageError} from '../../src/cli/errors.js'
import {TaskCatalog} from '../../src/cli/handlers/catalog.js'
import {printJson} from '../../src/cli/output/json.js'
import {print} from '../../src/cli/output/streams.js'
import {settingFlags, settingsFrom} from '../../src/cli/worker/flags.js'
import {createLogger, divertStdout} from '../../src/cli/worker/log.js'
import {countOutcomes, describeCounts} from '../../src/cli/worker/outcomes.js'
import {supervise} from '../../src/cli/worker/supervise.js'
import {parsePositiveDuration} from '../../src/task/duration.js'
import {guardLogger} from '../../src/task/logger.js'

export default class WorkerStart extends BaseCommand {
  static override summary = 'Run tasks in the foreground.'
  static override description =
    `Any number of workers can share a table. The log goes to stderr, and the counts to stdout when the worker ends.

SIGINT or SIGTERM stops it once the running tasks have ended. A second signal, or the end of --wait-timeout, aborts them and returns them to the queue with no retry used.`

  static override examples = [
    {description: 'Run every task of the project until stopped', command: '<%= config.bin %> worker start'},
    {description: 'Drain the queue and exit', command: '<%= config.bin %> worker start --until-empty --json'},
    {
      description: 'Run two keys, ten at a time, with Prometheus metrics',
      command: '<%= config.bin %> worker start --keys send-email,resize --pool-size 10 --metrics-port 9464',
    },
  ]

  static override flags = {
    tasks: Flags.string({summary: 'The folder of task files. Default: tasks.', helpValue: 'DIR'}),
    keys: Flags.string({
      summary: 'Run only these keys.',
      helpValue: 'KEY,KEY',
      multiple: true,
      multipleNonGreedy: true,
      delimiter: ',',
    }),
    'until-empty': Flags.boolean({summary: 'Exit once no task is running, claimable or awaiting a retry.'}),
    'log-level': Flags.option({
      summary: 'debug shows SQL too. Default: info.',
      options: ['debug', 'info', 'warn', 'error', 'silent'] as const,
    })(),
    'log-format': Flags.option({
      summary: 'Default: text on a terminal, JSON lines elsewhere.',
      options: ['text', 'json'] as const,
    })(),
    'metrics-port': Flags.integer({summary: 'Serve /metrics and /health.', helpValue: 'PORT', min: 0, max: 65_535}),
    'metrics-host': Flags.string({
      summary: 'The address to serve them on. Default: 127.0.0.1.',
      helpValue: 'HOST',
      dependsOn: ['metrics-port'],
    }),
    ...settingFlags,
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(WorkerStart)
    const settings = settingsFrom(flags)
    // An empty value usually comes from an unset variable. It would mean every address, or the working directory.
    for (const name of ['metrics-host', 'tasks'] as const) {
      if (flags[name] === '') throw new UsageError(`--${name} must not be empty.`)
    }
    const restoreStdout = flags.json ? divertStdout() : undefined
    const project = await this.loadProject(flags)
    const tasks = await (await TaskCatalog.open(project, flags.tasks)).loadAll(flags.keys)
    const keys = tasks.map(({key}) => key)

    const format = flags['log-format'] ?? (process.stderr.isTTY && !flags.json ? 'text' : 'json')
    const logger = createLogger(flags['log-level'] ?? 'info', format)
    const {loggerFactory = () => logger, waitTimeout, signal} = {...project.options, ...settings}
    if (project.options.loggerFactory && (flags['log-level'] || flags['log-format'])) {
      this.warn("--log-level and --log-format do not apply to the config's loggerFactory.")
    }
    const log = guardLogger(() => loggerFactory(undefined))
    const manager = await this.openManager(flags, {...settings, tasks, loggerFactory})
    const counts = countOutcomes(manager)

    let metrics: string | undefined
    if (flags['metrics-port'] !== undefined) {
      const {serveMetrics} = await import('../../src/cli/worker/metrics-server.js')
      metrics = await serveMetrics(manager, keys, {
        host: flags['metrics-host'] ?? '127.0.0.1',
        port: flags['metrics-port'],
      })
    }

    await supervise(manager, log, {
      untilEmpty: flags['until-empty'],
      waitTimeout: waitTimeout === undefined ? null : parsePositiveDuration(waitTimeout, 'waitTimeout'),
      signal,
      onStarted() {
        const {description: database, table} = manager.target
        log.info({workerId: manager.workerId, database, table, keys, metrics}, 'Worker started')
      },
    })
    restoreStdout?.()
    if (flags.json) printJson(counts)
    else print(describeCounts(counts))
  }
}
