import {pino} from 'pino'
import {formatDuration} from '../../task/duration.js'
import type {Logger} from '../../task/logger.js'
import {errorStyle as style} from '../output/style.js'
import {safeLines, safeText} from '../output/text.js'
import {LogOutput} from './log-output.js'

const COLOURS = {debug: style.dim, info: style.green, warn: style.yellow, error: style.red}

const IMPORTANT_LINE = /^{"level":"(warn|error)"/

export interface WorkerLog {
  logger: Logger
  output: LogOutput
}

/** Opens the worker's log on stderr. */
export function openLog(level: string, format: 'text' | 'json'): WorkerLog {
  const output = new LogOutput((lines) => {
    logger[level === 'error' ? 'error' : 'warn']({lines}, 'Log lines were dropped, because stderr was read too slowly')
  })
  const render = format === 'text' ? toText : (json: string): string => safeText(json.trimEnd())
  const logger: Logger = pino(
    {
      level,
      base: null,
      timestamp: cachedTimestamp(),
      formatters: {level: (label) => ({level: label}), log: renameReservedFields},
    },
    {write: (json) => output.write(`${render(json)}\n`, IMPORTANT_LINE.test(json))},
  )
  return {logger, output}
}

/** Formatting the time is a large part of a line's cost, and a busy worker logs many lines in each millisecond. */
function cachedTimestamp(): () => string {
  let formattedAt = 0
  let field = ''
  return () => {
    const now = Date.now()
    if (now !== formattedAt) field = `,"time":"${new Date(now).toISOString()}"`
    formattedAt = now
    return field
  }
}

/** JSON readers keep the last of two equal names, so a handler's `level` field would replace the log level. */
function renameReservedFields(fields: Record<string, unknown>): Record<string, unknown> {
  if (!('level' in fields || 'time' in fields)) return fields
  const {level, time, ...rest} = fields
  return {...rest, _level: level, _time: time}
}

/** `14:02:11 WARN  send-email #42 attempt 2  Task will be retried  31ms`, and under it the error. */
function toText(json: string): string {
  const {level, time, msg = '', id, key, attempt, duration, error, stack, err, ...rest} = JSON.parse(json) as LogLine
  const task = [
    key !== undefined && style.bold(show(key)),
    id !== undefined && `#${show(id)}`,
    attempt !== undefined && attempt !== 1 && `attempt ${show(attempt)}`,
  ]
  const parts = [
    task.filter(Boolean).join(' '),
    safeText(String(msg)),
    duration !== undefined && style.dim(typeof duration === 'number' ? showDuration(duration) : show(duration)),
    Object.entries(rest)
      .map(([name, value]) => `${style.dim(`${safeText(name)}=`)}${show(value)}`)
      .join(' '),
  ]
  const clock = style.dim(new Date(time).toTimeString().slice(0, 8))
  const head = `${clock} ${COLOURS[level](level.toUpperCase().padEnd(5))} ${parts.filter(Boolean).join('  ')}`
  // Only a task's last attempt, which is logged as an error, shows its stack.
  const details = [(level === 'error' && stack) || (error ?? stack), err?.stack ?? err].filter((part) => part != null)
  const lines = details.flatMap((part) => (typeof part === 'string' ? safeLines(part).split('\n') : show(part)))
  // The indent keeps a task's text from looking like a line of the log.
  return [head, ...lines.map((line) => `    ${line}`)].join('\n')
}

interface LogLine extends Record<string, unknown> {
  level: keyof typeof COLOURS
  time: string
  err?: {stack?: unknown} | null
}

function show(value: unknown): string {
  return safeText(typeof value === 'string' ? value : JSON.stringify(value))
}

function showDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)}ms`
  if (milliseconds < 60_000) return `${(milliseconds / 1000).toFixed(1)}s`
  return formatDuration(Math.round(milliseconds / 1000) * 1000)
}

/** Sends what handlers print to stderr, so that stdout can be one JSON document. Returns a function that undoes it. */
export function divertStdout(): () => void {
  const {write} = process.stdout
  process.stdout.write = process.stderr.write.bind(process.stderr)
  return () => {
    process.stdout.write = write
  }
}
