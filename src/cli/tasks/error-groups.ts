import type {ErrorGroup} from '../../task/reports.js'
import {renderFields} from '../output/fields.js'
import {wrapWithIndent} from '../output/fit.js'
import type {ListShape} from '../output/list.js'
import {style} from '../output/style.js'
import {plural, safeText} from '../output/text.js'
import {formatRelative, formatTime} from '../output/time.js'

export interface ShownGroup extends ErrorGroup {
  /** The command that reruns the group's tasks, or lists them if they cannot be rerun. */
  command: string
}

const MAX_KEYS = 5

export function errorListShape(commandLabel: string): ListShape<ShownGroup> {
  return {
    table: async (groups) => (await Promise.all(groups.map((group) => renderGroup(group, commandLabel)))).flat(),
    csv: {
      errorGroup: (group) => group.errorGroup,
      count: (group) => group.count,
      pattern: (group) => group.pattern,
      keys: (group) => group.keys.join(' '),
      firstAt: (group) => group.firstAt,
      lastAt: (group) => group.lastAt,
      exampleId: (group) => group.example.id,
      exampleError: (group) => group.example.error,
      command: (group) => group.command,
    },
    id: (group) => group.errorGroup,
  }
}

async function renderGroup(group: ShownGroup, commandLabel: string): Promise<string[]> {
  const {count, keys, firstAt, lastAt, example, command} = group
  const more = keys.length > MAX_KEYS ? ` and ${keys.length - MAX_KEYS} more` : ''
  const size = plural(count, 'task')
  const firstLine = example.error?.trim().split(/\r?\n/, 1)[0]?.slice(0, 300)
  const fields = {
    [keys.length === 1 ? 'key' : 'keys']: safeText(keys.slice(0, MAX_KEYS).join(', ')) + more,
    when: `${formatTime(firstAt)} to ${formatTime(lastAt)} (${formatRelative(lastAt)})`,
    example: `task ${example.id}${firstLine ? `: ${firstLine}` : ''}`,
  }
  return [
    `${style.red.bold(size)}  ${style.bold(await wrapWithIndent(safeText(group.pattern), size.length + 2))}`,
    ...(await renderFields(fields, 2)),
    // Not wrapped, so that it can be pasted.
    `  ${style.dim(commandLabel.padEnd('example'.length))}  ${style.cyan(command)}`,
    '',
  ]
}
