// Tasks that are enqueued with runWithTx, in transactions that the application opens and commits by itself.
import {foreignCommits, foreignLatency} from './measures.js'
import {alternate, KINDS} from './scenario.js'

const ours = {queue: 'task-cli', inHand: 24, keep: true}

const latencies = [
  {title: 'Commit to handler, same process', apart: false, openFor: 0, count: 200},
  {title: 'The same, open for 2 s', apart: false, openFor: 2000, count: 9},
  {title: 'Commit to handler, another process', apart: true, openFor: 0, count: 200},
  {title: 'The same in another process, open for 2 s', apart: true, openFor: 2000, count: 9},
]

export const ownTransactions = KINDS.map((kind) => ({
  name: `own-transactions/${kind}`,
  async run(rounds) {
    const results = []
    for (const {title, ...shape} of latencies.filter(({apart}) => !apart || kind === 'postgres')) {
      const measure = () => foreignLatency(shape)({kind, ...ours})
      results.push({title, unit: 'ms', figures: await alternate(rounds, {'task-cli': measure})})
    }
    const styles = {'task-cli': 'runWithTx', 'plain-sql': 'plain', ...(kind === 'postgres' && {NOTIFY: 'notify'})}
    const callers = kind === 'sqlite' ? 1 : 32
    const contestants = Object.entries(styles).map(([name, style]) => [
      name,
      () => foreignCommits({count: 4000, callers, style})({kind, ...ours}),
    ])
    const figures = await alternate(rounds, Object.fromEntries(contestants))
    return [...results, {title: 'Commits', unit: '/s', figures}]
  },
}))
