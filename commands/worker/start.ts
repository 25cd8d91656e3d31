import {Flags, type Interfaces} from '@oclif/core'
import {BaseCommand} from '../../src/cli/base-command.js'
import type {Project} from '../../src/cli/config.js'
import {UsageError} from '../../src/cli/errors.js'
import {TaskCatalog} from '../../src/cli/handlers/catalog.js'
import {printJson} from '../../src/cli/output/json.js'
import {print} from '../../src/cli/output/streams.js'
import {settingFlags, settingsFrom} from '../../src/cli/worker/flags.js'
import {handBackIfKilledByStop} from '../../src/cli/worker/killed-by-stop.js'
import {divertStdout, openLog} from '../../src/cli/worker/log.js'
import {type Counts, countOutcomes, describeCounts, zeroCounts} from '../../src/cli/worker/outcomes.js'
import {listenForStop, type StopSignals, whenAborted} from '../../src/cli/worker/stop-signals.js'
import {supervise} from '../../src/cli/worker/supervise.js'
import {EmptyQueueWait} from '../../src/cli/worker/until-empty.js'
import type {TaskDefinition} from '../../src/task/definition.js'
import {parsePositiveDuration} from '../../src/task/duration.js'
import {guardLogger} from '../../src/task/logger.js'
import type {TaskManagerOptions} from '../../src/task/settings.js'

/** After a stop by signal, how long the process waits for a reader to take the counts and what handlers printed. */
const OUTPUT_TIMEOUT = 2000

type StartFlags = Interfaces.InferredFlags<typeof WorkerStart.flags & typeof BaseCommand.baseFlags>

interface WorkerSetup {
  project: Project
  tasks: TaskDefinition[]
  /** The options that the flags set. */
  settings: TaskManagerOptions
  stop: StopSignals
}

export default class WorkerStart extends BaseCommand {
  static override summary = 'Run tasks in the foreground.'
  static override description =
    `Any number of workers can share a table. The log goes to stderr, and the counts to stdout when the worker ends.

SIGINT, SIGTERM or SIGHUP stops it once the running tasks have ended. A second signal, or the end of --wait-timeout, aborts them and returns them to the queue with no retry used.`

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
    const stop = listenForStop()
    const {flags} = await this.parse(WorkerStart)
    const settings = settingsFrom(flags)
    // An empty value usually comes from an unset variable. It would mean every address, or the working directory.
    for (const name of ['metrics-host', 'tasks'] as const) {
      if (flags[name] === '') throw new UsageError(`--${name} must not be empty.`)
    }
    const restoreStdout = flags.json ? divertStdout() : undefined
    const loaded = await Promise.race([this.#load(flags), whenAborted(stop.requested)])
    const counts = loaded ? await this.#work(flags, {...loaded, settings, stop}) : zeroCounts()
    restoreStdout?.()
    if (flags.json) printJson(counts)
    else print(describeCounts(counts))
    void whenAborted(stop.requested).then(() => setTimeout(() => process.exit(), OUTPUT_TIMEOUT))
  }

  /** `supervise` has stopped the manager. A second stop would wait for a start that `supervise` gave up on. */
  protected override async finally(): Promise<void> {}

  async #load(flags: StartFlags): Promise<Pick<WorkerSetup, 'project' | 'tasks'>> {
    const project = await this.loadProject(flags)
    return {project, tasks: await (await TaskCatalog.open(project, flags.tasks)).loadAll(flags.keys)}
  }

  async #work(flags: StartFlags, {project, tasks, settings, stop}: WorkerSetup): Promise<Counts> {
    const keys = tasks.map(({key}) => key)

    const format = flags['log-format'] ?? (process.stderr.isTTY && !flags.json ? 'text' : 'json')
    const {logger, output} = openLog(flags['log-level'] ?? 'info', format)
    const {loggerFactory = () => logger, waitTimeout, signal} = {...project.options, ...settings}
    if (project.options.loggerFactory && (flags['log-level'] || flags['log-format'])) {
      this.warn("--log-level and --log-format do not apply to the config's loggerFactory.")
    }
    const log = guardLogger(() => loggerFactory(undefined))
    const {middleware: configured = []} = project.options
    // If the config file's value is not an array, the manager refuses it.
    const middleware = Array.isArray(configured) ? [...configured, handBackIfKilledByStop(stop.requested)] : configured
    const manager = await this.openManager(flags, {...settings, tasks, loggerFactory, middleware})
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
      stop,
      waitTimeout: waitTimeout === undefined ? null : parsePositiveDuration(waitTimeout, 'waitTimeout'),
      signal,
      whileRunning(stopping) {
        const {description: database, table} = manager.target
        log.info({workerId: manager.workerId, database, table, keys, metrics}, 'Worker started')
        if (!flags['until-empty']) return whenAborted(stopping)
        return new EmptyQueueWait(manager, keys, counts, log).wait(stopping)
      },
    })
    await output.flush(stop.requested)
    return counts
  }
}
