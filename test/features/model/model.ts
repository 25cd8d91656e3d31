import type {TaskChange} from 'task-cli'
import type {Key, Step} from './plan.js'

export interface ModelTask {
  key: Key
  script: Step[]
  uniqueKey?: string | undefined
  orderKey?: string | undefined
  /** Known once its enqueue has returned, or its handler has started. */
  id?: string
  /** It was rolled back, or its unique key was taken. */
  void?: boolean
  starts: number
  running?: boolean
  /** Its handler has returned with its signal intact. */
  done?: boolean
  /** `asked` while the call is on its way, then what the call found. */
  cancel?: 'asked' | 'waiting' | 'running' | undefined
  /** It was rerun after a cancel, and so left its line and joined again. */
  rejoined?: boolean
}

/** `steered` is overridden with lower limits only, which reach each worker at a moment that the model cannot know. */
export const CONCURRENCY: Partial<Record<Key, number>> = {narrow: 2, steered: 3}

/** What the promises allow, judged from what callers and handlers see. It never reads the table. */
export class Model {
  /** In the order of enqueueing, which is also that of their ids. */
  readonly tasks: ModelTask[] = []
  readonly violations: string[] = []

  get stored() {
    return this.tasks.filter((task) => !task.void && task.id !== undefined)
  }

  byId(id: string) {
    return this.stored.find((task) => task.id === id)
  }

  started(task: ModelTask, id: string) {
    task.id = id
    const others = this.tasks.filter((other) => other.running)
    const sameKey = others.filter(({key}) => key === task.key)
    const line =
      task.orderKey === undefined ? [] : this.tasks.filter((other) => other.orderKey === task.orderKey && !other.void)
    const ahead = line.slice(0, line.indexOf(task))
    const behind = line.slice(line.indexOf(task) + 1)
    this.#forbid(task, {
      'ran though it was never stored': task.void,
      'ran twice at once': task.running,
      'ran again after it had succeeded': task.done,
      'ran though it was cancelled while waiting': task.cancel === 'waiting',
      'exceeded its concurrency': sameKey.length >= (CONCURRENCY[task.key] ?? Number.POSITIVE_INFINITY),
      'ran beside its unique twin': task.uniqueKey && sameKey.some(({uniqueKey}) => uniqueKey === task.uniqueKey),
      'ran beside another of its order key': line.some(({running}) => running),
      'passed an unfinished task': ahead.some((other) => !other.done && !other.cancel && !other.rejoined),
      'ran after a later task': !task.rejoined && behind.some(({starts}) => starts > 0),
    })
    Object.assign(task, {running: true, starts: task.starts + 1})
  }

  /** `unfinished` are the tasks that were certainly unfinished throughout the call. */
  enqueued(task: ModelTask, id: string, unfinished: ModelTask[]) {
    const existing = this.stored.find((other) => other !== task && other.id === id)
    const isTwin = (other: ModelTask) => task.uniqueKey && other.key === task.key && other.uniqueKey === task.uniqueKey
    Object.assign(task, existing ? {void: true} : {id})
    this.#forbid(task, {
      'was given the id of a stranger': existing && !isTwin(existing),
      'was stored though its unique key was taken': !existing && unfinished.some(isTwin),
    })
  }

  /** The tasks that cannot have finished yet. */
  get unstarted() {
    return this.stored.filter(({starts, cancel}) => starts === 0 && !cancel)
  }

  cancelled({id, changed, status}: TaskChange, before: ModelTask['cancel']) {
    const task = this.byId(id) as ModelTask
    task.cancel = changed ? (status === 'running' ? 'running' : 'waiting') : before
  }

  #forbid(task: ModelTask, rules: Record<string, unknown>) {
    for (const [rule, isBroken] of Object.entries(rules)) {
      if (isBroken) this.violations.push(`Task ${task.id} ${rule}: ${JSON.stringify(task)}`)
    }
  }
}
