// The public surface as a list of lines, so that a later release may add to it but not take from it.
import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import ts from 'typescript'
import {createDatabase, createManager, packageRoot, projectFolder, runCli} from '../support/index.js'
import {populate} from './populate.js'

const readJson = (name) => JSON.parse(readFileSync(join(packageRoot, name), 'utf8'))

/** Each export, and each member of an exported class or interface, or each literal of a union. */
export function librarySurface() {
  const entries = Object.entries(readJson('package.json').exports).filter(([, {types}]) => types)
  const files = entries.map(([, {types}]) => join(packageRoot, types))
  const program = ts.createProgram(files, {module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023, types: []})
  const checker = program.getTypeChecker()
  const isOurs = ({declarations}) =>
    declarations?.some((found) => !found.getSourceFile().fileName.includes('node_modules/'))
  // As it is written: the `name` of a member under a symbol holds a number that moves with every dependency.
  const nameOf = (member) => checker.symbolToString(member)
  const isReachable = (member) => !/^(#|\[(?!Symbol\.))/.test(nameOf(member))
  const membersOf = (type) =>
    type.isUnion()
      ? type.types.filter((one) => one.isStringLiteral()).map(({value}) => `'${value}'`)
      : type
          .getProperties()
          .filter((member) => isOurs(member) && isReachable(member))
          .map((member) => describe(member))
  const describe = (member) => {
    const type = checker.getTypeOfSymbol(member)
    return member.name === 'code' && type.isStringLiteral() ? `code = '${type.value}'` : nameOf(member)
  }
  return entries.flatMap(([path], place) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(files[place]))).flatMap((alias) => {
      const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias
      const name = `${join('task-cli', path)} ${alias.name}`
      const members = symbol.flags & ts.SymbolFlags.Type ? membersOf(checker.getDeclaredTypeOfSymbol(symbol)) : []
      return [name, ...members.map((member) => `${name}: ${member}`)]
    }),
  )
}

export function commandSurface() {
  return Object.values(readJson('oclif.manifest.json').commands).flatMap(({id, args, flags}) => [
    id,
    ...Object.keys(args).map((name, place) => `${id} argument ${place + 1}: ${name}`),
    ...Object.values(flags).flatMap(({name, char, type}) =>
      [`--${name}`, ...(char ? [`-${char}`] : [])].map((flag) => `${id} ${flag}${type === 'option' ? ' VALUE' : ''}`),
    ),
  ])
}

function shapeOf(value, path) {
  if (value === null || typeof value !== 'object')
    return [path, ...(value === null ? [] : [`${path}: ${typeof value}`])]
  if (Array.isArray(value)) return [`${path}[]`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))]
  const isUsers = (name) => ['argument', 'result', 'context'].includes(name)
  return Object.entries(value).flatMap(([name, item]) => shapeOf(isUsers(name) ? null : item, `${path}.${name}`))
}

/** Each field that `--json` prints, with its type, on a queue that has something of everything. */
export async function jsonSurface() {
  const database = await createDatabase('sqlite')
  const ids = await populate(database)
  const commands = [
    ...['init', 'migrate', 'migrate --check', 'migrate --sql', 'status', 'worker list', 'doctor', 'schedule list'],
    ...['failed', 'abnormal', 'unsuccessful', 'tasks', 'errors'].map((list) => `inspect ${list}`),
    ...['succeeded', 'failed', 'behind', 'scheduled'].map((name) => `inspect task ${ids[name]}`),
    ...[
      'enqueue other',
      'enqueue other --dry-run',
      'pause other',
      'resume other',
      'limit echo',
      'schedule set other --cron @daily',
    ],
    ...['schedule remove other', 'worker start --until-empty', 'purge --yes'],
    ...['rerun', 'cancel'].map((change) => `${change} --ids ${ids.failed},999`),
    ...['enqueue idle --wait --no-check', 'enqueue other --file people.csv --dry-run --no-check'],
  ]
  const worker = await createManager(database, {tasks: [{key: 'idle', handler() {}}], leaseTimeout: '1h'})
  await worker.start()
  const cwd = projectFolder({'people.csv': 'to,age\na@example.com,30\n'})
  const lines = []
  for (const command of commands) {
    const {stdout, stderr} = await runCli([...command.split(' '), '--json'], {cwd, database})
    if (!stdout) throw new Error(`${command} printed nothing: ${stderr}`)
    // A finding has a remedy only where something is wrong, which depends on the machine.
    lines.push(...shapeOf(JSON.parse(stdout), `${command} --json `).filter((line) => !line.includes('.remedy')))
  }
  return [...new Set(lines)]
}
