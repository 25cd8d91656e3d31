import {appendFileSync} from 'node:fs'
import {join} from 'node:path'
import type {Interfaces} from '@oclif/core'

const GENERATING_COMMANDS = ['autocomplete', 'autocomplete:create']

/**
 * The plugin's bash function treats every word as part of the command's name, and puts the words into a sed script.
 * After the plugin has written that function, this appends a wrapper that passes only the name, and lets bash complete
 * file names for values.
 */
export function extendBashCompletion(commandId: string | undefined, config: Interfaces.Config): void {
  // With this variable set, the plugin writes a different function, for names like inspect:failed.
  if (!GENERATING_COMMANDS.includes(commandId ?? '') || process.env.OCLIF_AUTOCOMPLETE_TOPIC_SEPARATOR === 'colon')
    return
  const names = new Set([...config.topics.map(({name}) => name), ...config.commandIDs])
  const script = `
_task-cli_complete() {
  local word prefix= current=\${COMP_WORDS[COMP_CWORD]} kept=("\${COMP_WORDS[0]}")
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $prefix$word in
      ${[...names].join('|')}) prefix+=$word: kept+=("$word") ;;
      *) break ;;
    esac
  done
  COMPREPLY=()
  [[ $current == -* || \${#kept[@]} -eq $COMP_CWORD ]] || return 0
  local COMP_WORDS=("\${kept[@]}" "$current") COMP_CWORD=\${#kept[@]}
  _task-cli_autocomplete
}

complete -o default -F _task-cli_complete task-cli
`
  appendFileSync(join(config.cacheDir, 'autocomplete/functions/bash/task-cli.bash'), script)
}
