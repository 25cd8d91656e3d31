import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {hint} from '../src/cli/output/hint.js'
import {printJson} from '../src/cli/output/json.js'
import {note, print} from '../src/cli/output/streams.js'
import {safeText} from '../src/cli/output/text.js'
import type {TaskManager} from '../src/manager.js'
import type {MigrationReport, SchemaState} from '../src/task/reports.js'
import {quote} from '../src/task/text.js'

export default class Migrate extends BaseCommand {
  static override summary = 'Create, upgrade or adopt the schema.'
  static override description =
    "It is safe to repeat, and to run from several machines at once. A table of GTA's is adopted by adding to it; " +
    'any other table of the same name is left untouched.'
  static override examples = [
    {description: 'Set up a database:', command: 'task-cli migrate --database postgres://localhost/app'},
    {description: 'Before a deployment; exits with 1 if there is work to do:', command: 'task-cli migrate --check'},
    {description: 'For your own migration tool:', command: 'task-cli migrate --sql > tasks.sql'},
  ]
  static override flags = {
    check: Flags.boolean({
      summary: 'Change nothing; exit with 1 unless the schema is up to date.',
      exclusive: ['sql', 'time-zone'],
    }),
    sql: Flags.boolean({summary: 'Print the pending statements instead of running them.'}),
    'time-zone': Flags.string({
      summary: "For a table of GTA's: the zone that its times are written in. Default: UTC.",
      helpValue: 'ZONE',
    }),
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(Migrate)
    const options = {timeZone: flags['time-zone']}
    const manager = await this.openManager(flags)
    if (flags.check) return this.#check(manager, flags.json)
    if (flags.sql) {
      const statements = await manager.migrationSql(options)
      if (flags.json) printJson({statements})
      else if (statements.length === 0) note('There is nothing to run.')
      else print(statements.map((statement) => `${statement};`).join('\n\n'))
      return
    }
    const hadWork = !flags.json && (await manager.migrationSql(options)).length > 0
    const report = await manager.migrate(options)
    if (flags.json) printJson(report)
    else print(describeMigration(report, hadWork, describeTarget(manager)))
  }

  async #check(manager: TaskManager, json: boolean): Promise<void> {
    const schema = await manager.checkSchema()
    const upToDate = schema.state === 'current' && (await manager.migrationSql()).length === 0
    if (json) printJson({...schema, upToDate})
    else
      print(
        `The ${describeTarget(manager)} ${upToDate ? `is up to date, at version ${schema.version}` : describeSchemaProblem(schema)}.`,
      )
    if (upToDate) return
    process.exitCode = 1
    if (schema.state !== 'newer' && schema.state !== 'foreign') hint('To migrate', this.followUp('migrate'))
  }
}

function describeTarget({target}: TaskManager): string {
  return `table ${quote(target.table)} in ${safeText(target.description)}`
}

function describeMigration({from, to, adopted}: MigrationReport, hadWork: boolean, place: string): string {
  if (adopted) return `Adopted GTA's ${place}, at version ${to}.`
  if (from === 0) return `Created the ${place}, at version ${to}.`
  if (from < to) return `Upgraded the ${place} from version ${from} to ${to}.`
  return hadWork ? `Completed the ${place}, at version ${to}.` : `The ${place} is up to date, at version ${to}.`
}

function describeSchemaProblem({state, version, latest}: SchemaState): string {
  return {
    current: 'lacks part of its schema, such as an index',
    missing: 'does not exist',
    outdated: `is at version ${version}, and this release needs ${latest}`,
    newer: `is at version ${version}, and this release knows only ${latest}. Upgrade task-cli`,
    gta: "is GTA's, and has not been adopted",
    foreign: 'belongs to something else. Choose another name with --table',
  }[state]
}
