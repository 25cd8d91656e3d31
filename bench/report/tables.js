// The tables of docs/performance.md, each under the name of the marker that it follows.
import {KINDS} from '../scenario.js'
import {amount, figure, nameOf, number, ratioOf, targetOf} from './format.js'

const table = (head, rows) => [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n')

/** The results of one section, each with the database that it was measured on. */
export const section = (saved, name) =>
  Object.entries(saved.results)
    .filter(([scenario]) => scenario.startsWith(`${name}/`))
    .flatMap(([scenario, results]) => results.map((result) => ({...result, kind: scenario.split('/')[1]})))

function ratio(result) {
  const {text, met} = ratioOf(result)
  return met ? text : `**${text} (missed)**`
}

function peers(saved) {
  const rows = section(saved, 'peers').map((result) => {
    const {'task-cli': ours, 'plain-sql': plain, ...others} = result.figures
    const cell = (one) => `${figure(one, result.unit)}, ${amount(one.peakMegabytes, 'MB')}`
    const peerCells = Object.entries(others).map(([name, one]) => `${nameOf(name)}: ${cell(one)}`)
    const work = `${nameOf(result.kind)}: ${result.title}`
    return [
      work,
      cell(ours),
      peerCells.join('<br>'),
      plain ? figure(plain, result.unit) : '',
      ratio(result),
      targetOf(result),
    ]
  })
  return table(['Work', 'task-cli', 'Peers', 'Plain SQL', 'Ratio', 'Target'], rows)
}

/** A row for each title and a column for each database. */
function byDatabase(results, heading, cell) {
  const rows = [...new Set(results.map(({title}) => title))].map((title) => {
    const cells = KINDS.map((kind) => results.find((result) => result.kind === kind && result.title === title))
    return [title, ...cells.map((result) => (result ? cell(result) : ''))]
  })
  return table([heading, ...KINDS.map(nameOf)], rows)
}

const largeAndSmall = ({figures: {large, small}, unit}) => `${number(large.value)} against ${amount(small.value, unit)}`
const grown = (result) => `${ratio(result)}: ${largeAndSmall(result)}`

function processes(saved) {
  const rows = section(saved, 'processes').map(({kind, figures, unit}) => [
    nameOf(kind),
    ...Object.values(figures).map((one) => figure(one, unit)),
  ])
  return table(['Worker processes', '1', '2', '4'], rows)
}

function startUp(saved) {
  const rows = section(saved, 'start-up').map((result) => [
    result.title,
    ...Object.values(result.figures).map((one) => amount(one.value, result.unit)),
    ratio(result),
    targetOf(result),
  ])
  return table(['On SQLite', 'task-cli', '`node -e 0`', 'Ratio', 'Target'], rows)
}

function eachFigure({figures, unit}) {
  const all = Object.entries(figures)
  return all.map(([name, one]) => `${all.length > 1 ? `${nameOf(name)}: ` : ''}${figure(one, unit)}`).join('<br>')
}

export const tables = {
  setting: ({setting}) => table(['Measured with', ''], Object.entries(setting)),
  peers,
  processes,
  'own-transactions': (saved) => byDatabase(section(saved, 'own-transactions'), 'With `runWithTx`', eachFigure),
  growth: (saved) => byDatabase(section(saved, 'growth'), 'Work', grown),
  memory: (saved) => byDatabase(section(saved, 'memory'), 'Peak memory', grown),
  'start-up': startUp,
  idle: (saved) =>
    byDatabase(section(saved, 'idle'), 'An idle worker', ({figures, unit}) => figure(figures['task-cli'], unit)),
}
