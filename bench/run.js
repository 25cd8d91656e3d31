// Usage: npm run bench -- [PATTERN] [--rounds N] [--save] [--list]
import {parseArgs} from 'node:util'
import {comparisons, processes} from './comparisons.js'
import {stopServers} from './databases.js'
import {footprint} from './footprint.js'
import {growth} from './growth.js'
import {ownTransactions} from './own-transactions.js'
import {describeResult} from './report/format.js'
import {saveResults} from './report/save.js'

const options = {rounds: {type: 'string', default: '3'}, save: {type: 'boolean'}, list: {type: 'boolean'}}
const {values, positionals} = parseArgs({options, allowPositionals: true})
const rounds = Number(values.rounds)
const all = [...comparisons, ...processes, ...ownTransactions, ...growth, ...footprint]
const chosen = all.filter(({name}) => new RegExp(positionals[0] ?? '').test(name))

if (!Number.isInteger(rounds) || rounds < 1 || chosen.length === 0) {
  console.error(chosen.length === 0 ? 'No scenario matches. --list names them.' : '--rounds takes a number from 1.')
  process.exit(2)
}

try {
  for (const {name, run} of chosen) {
    console.log(name)
    if (values.list) continue
    const results = await run(rounds)
    for (const result of results) console.log(describeResult(result))
    if (values.save) await saveResults(all, name, results)
  }
} finally {
  await stopServers()
}
