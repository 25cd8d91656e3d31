import type {TaskManager} from '../../manager.js'
import type {TaskFilter} from '../../task/filter.js'
import type {TaskRecord} from '../../task/record.js'
import {fitterFor} from '../output/fit.js'
import {formatCount, safeText} from '../output/text.js'
import {formatRelative} from '../output/time.js'
import {ask, exitUnchanged} from '../prompt.js'

const MAX_CAUSES = 50
const MAX_TASKS = 200
const PAGE_SIZE = 12

interface Choice<Value> {
  name: string
  value: Value
  short?: string
}

/** Asks the operator for an error group or single tasks. Returns undefined if none is failed or abnormal. */
export async function pickTasks(manager: TaskManager): Promise<TaskFilter | undefined> {
  const groups = await manager.listErrors({})
  const abnormal = await manager.countTasks({abnormal: true})
  const failed = groups.reduce((sum, {count}) => sum + count, 0)
  if (failed + abnormal === 0) return undefined

  const width = formatCount(Math.max(failed, abnormal)).length
  const counted = (count: number, text: string, value: TaskFilter): Choice<TaskFilter | null> => ({
    name: `${formatCount(count).padStart(width)}  ${text}`,
    short: text,
    value,
  })
  const choices = groups.slice(0, MAX_CAUSES).map((group) => {
    const keys = group.keys.length === 1 ? safeText(group.keys[0] ?? '') : `${group.keys.length} keys`
    return counted(group.count, `${keys}: ${safeText(group.pattern)}`, {status: 'failed', errorGroup: group.errorGroup})
  })
  if (groups.length > 1) choices.push(counted(failed, 'Every failed task', {status: 'failed'}))
  if (abnormal > 0) choices.push(counted(abnormal, 'Every abnormal task', {abnormal: true}))
  choices.push({name: `${' '.repeat(width)}  Choose tasks one by one`, short: 'One by one', value: null})
  const message = 'Rerun which tasks?'
  const question = {
    type: 'select',
    message,
    choices: await fitChoices(choices, message),
    pageSize: PAGE_SIZE,
    loop: false,
  } as const
  return (await ask<TaskFilter | null>(question)) ?? pickOneByOne(manager)
}

async function pickOneByOne(manager: TaskManager): Promise<TaskFilter> {
  const failed = await manager.withShortArguments(0).listTasks({status: 'failed'}, {limit: MAX_TASKS})
  const abnormal = await manager.withShortArguments(0).listTasks({abnormal: true}, {limit: MAX_TASKS})
  const choices = [...failed.tasks, ...abnormal.tasks].map((task) => ({
    name: describe(task),
    short: task.id,
    value: task.id,
  }))
  if (choices.length === 0) exitUnchanged(1)
  const message = failed.next || abnormal.next ? `Which of the newest ${choices.length}?` : 'Which ones?'
  const ids = await ask<string[]>({
    type: 'checkbox',
    message,
    choices: await fitChoices(choices, message),
    pageSize: PAGE_SIZE,
    loop: false,
  })
  return ids.length > 0 ? {ids} : exitUnchanged(1)
}

function describe({id, key, updatedAt, abnormal, lastError}: TaskRecord): string {
  return safeText(`${id}  ${key}  ${formatRelative(updatedAt)}  ${abnormal ?? lastError?.slice(0, 300) ?? ''}`)
}

/** Cuts each choice to fit one line beside the cursor, and its short form to fit after the question. */
async function fitChoices<Value>(choices: Choice<Value>[], message: string): Promise<Choice<Value>[]> {
  const fitter = await fitterFor(choices.map(({name}) => name))
  const room = Math.max((process.stderr.columns || 80) - 4, 40)
  return choices.map(({name, short = name, value}) => ({
    name: fitter.cut(name, room),
    short: fitter.cut(short, room - message.length),
    value,
  }))
}
