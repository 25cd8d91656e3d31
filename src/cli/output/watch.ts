import {once} from 'node:events'
import {setTimeout as sleep} from 'node:timers/promises'
import {interruptibly} from '../interrupt.js'
import {print, write} from './streams.js'

// Switches to the terminal's alternate screen, hides the cursor and turns off line wrapping.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l'
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l'

export interface WatchOptions {
  refresh(): Promise<void>
  /** `height` is how many lines there is room for. */
  draw(height: number): Promise<string[]>
  /** Milliseconds until the next refresh. */
  wait(): number
  inPlace: boolean
}

/** Redraws until Ctrl-C. With `inPlace` it uses the whole screen and q also quits; otherwise it appends. */
export async function watch({refresh, draw, wait, inPlace}: WatchOptions): Promise<void> {
  const quit = new AbortController()
  const redraw = async (): Promise<boolean> => {
    if (!inPlace) return write((await draw(Number.POSITIVE_INFINITY)).map((line) => `${line}\n`).join(''))
    const height = process.stdout.rows || 24
    const lines = (await draw(height)).slice(0, height)
    return write(
      `\x1b[H${lines.map((line) => `\x1b[2K${line}`).join('\r\n')}${lines.length < height ? '\r\n\x1b[J' : ''}`,
    )
  }
  await interruptibly(async (signal) => {
    signal.addEventListener('abort', () => quit.abort())
    const ended = once(quit.signal, 'abort')
    const restore = inPlace ? takeScreen(() => quit.abort(), redraw) : undefined
    const loop = async (): Promise<void> => {
      while (!quit.signal.aborted && (await redraw())) {
        await sleep(wait(), undefined, {signal: quit.signal})
        await refresh()
      }
    }
    // Ctrl-C must end the command even if a query hangs.
    await Promise.race([ended, loop()]).finally(restore)
  })
  // Ctrl-C is the normal way to end a watch, so it is not a failure.
  process.exitCode = 0
  if (inPlace) print((await draw(Number.POSITIVE_INFINITY)).join('\n').trimEnd())
}

function takeScreen(quit: () => void, onResize: () => unknown): () => void {
  const {stdin, stdout} = process
  const onKey = (keys: Buffer): void => {
    if (keys.includes('q') || keys.includes('\x03')) quit()
  }
  const restore = (): void => {
    process.off('exit', restore)
    stdout.off('resize', onResize).write(LEAVE)
    if (stdin.isTTY) stdin.setRawMode(false).off('data', onKey).pause()
  }
  process.on('exit', restore)
  stdout.on('resize', onResize).write(ENTER)
  if (stdin.isTTY) stdin.setRawMode(true).on('data', onKey)
  return restore
}
