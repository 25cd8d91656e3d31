import {Errors} from '@oclif/core'
import type {DistinctQuestion} from 'inquirer'
import {UsageError} from './errors.js'
import {note} from './output/streams.js'

export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY)
}

type Question = DistinctQuestion<{answer: unknown}>
type WithoutName<Each> = Each extends unknown ? Omit<Each, 'name'> : never

/** Asks on stderr, so that stdout holds only data. Ctrl-C ends the command. */
export async function ask<Answer>(question: WithoutName<Question>): Promise<Answer> {
  const {default: inquirer} = await import('inquirer')
  // Inquirer re-raises SIGINT, which would end the process before the manager is stopped.
  const ignore = (): void => {}
  process.on('SIGINT', ignore)
  try {
    const prompt = inquirer.createPromptModule({output: process.stderr})
    return (await prompt([{...question, name: 'answer'} as Question])).answer as Answer
  } catch (error) {
    if (!/^(Exit|Abort)PromptError$/.test((error as Error).name)) throw error
    return exitUnchanged(130)
  } finally {
    process.off('SIGINT', ignore)
  }
}

/** Asks for confirmation, and ends the command unless the answer is yes. `action` reads like `delete 12 tasks`. */
export async function confirm(action: string): Promise<void> {
  const obstacle = process.stderr.isTTY
    ? 'stdin is not the terminal, so it cannot ask'
    : 'there is no terminal to ask on'
  if (!canAsk()) throw new UsageError(`This would ${action}, and ${obstacle}. Add --yes to go ahead.`)
  const message = `${action.replace(/^./, (first) => first.toUpperCase())}?`
  if (!(await ask<boolean>({type: 'confirm', message, default: false}))) exitUnchanged(1)
}

export function exitUnchanged(exitCode: number): never {
  note('Nothing was changed.')
  throw new Errors.ExitError(exitCode)
}
