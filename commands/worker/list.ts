import {BaseCommand} from '../../src/cli/base-command.js'
import {renderFields} from '../../src/cli/output/fields.js'
import {hint} from '../../src/cli/output/hint.js'
import {printJson} from '../../src/cli/output/json.js'
import {print} from '../../src/cli/output/streams.js'
import {style} from '../../src/cli/output/style.js'
import {formatCount, safeText} from '../../src/cli/output/text.js'
import {formatWhen} from '../../src/cli/output/time.js'
import type {WorkerRecord} from '../../src/task/reports.js'

const MAX_NAMED = 8

export default class WorkerList extends BaseCommand {
  static override summary = 'Show who is alive, and what each holds.'
  static override description = 'A dead worker is listed until another has rescued its tasks and swept it away.'
  static override examples = [{description: 'Every worker on this table:', command: 'task-cli worker list'}]

  async run(): Promise<void> {
    const {flags} = await this.parse(WorkerList)
    const workers = await (await this.openManager(flags)).listWorkers()
    if (flags.json) return printJson(workers)
    if (workers.length > 0) print((await Promise.all(workers.map(renderWorker))).join('\n\n'))
    if (!workers.some(({alive}) => alive)) hint('No worker is alive. Start one', this.followUp('worker', 'start'))
  }
}

async function renderWorker({
  id,
  host,
  pid,
  keys,
  poolSize,
  alive,
  startedAt,
  heartbeatAt,
  running,
}: WorkerRecord): Promise<string> {
  const idsByKey = new Map<string, string[]>()
  for (const task of running) idsByKey.set(task.key, [...(idsByKey.get(task.key) ?? []), task.id])
  const held = [...idsByKey].map(([key, ids]) => `${safeText(key)}: ${abbreviateList(ids)}`)
  const fields = {
    process: `${pid} on ${host}, started ${formatWhen(startedAt)}`,
    keys: safeText(abbreviateList(keys)) || 'none',
    running: [`${formatCount(running.length)} of ${formatCount(poolSize)}`, ...held].join('\n'),
  }
  const state = alive ? style.green('alive') : style.red('dead')
  return [
    `${style.bold(safeText(id))}  ${state}, last heartbeat ${formatWhen(heartbeatAt)}`,
    ...(await renderFields(fields, 2)),
  ].join('\n')
}

function abbreviateList(names: string[]): string {
  const more = names.length - MAX_NAMED
  return names.slice(0, MAX_NAMED).join(', ') + (more > 0 ? ` and ${formatCount(more)} more` : '')
}
