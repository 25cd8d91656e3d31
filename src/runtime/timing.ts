import {clearTimer, setTimer} from '../task/host.js'

/** Node fires a timer at once if it is set for longer than this. */
const LONGEST_TIMER = 2 ** 31 - 1

/** Like `setTimeout`, for any length of time. Returns the function that cancels it. */
export function after(milliseconds: number, action: () => void): () => void {
  let timer: NodeJS.Timeout
  const arm = (left: number): void => {
    timer = left > LONGEST_TIMER ? setTimer(arm, LONGEST_TIMER, left - LONGEST_TIMER) : setTimer(action, left)
  }
  arm(milliseconds)
  return () => clearTimer(timer)
}

/** Waits for `work`, but no longer than `milliseconds`. Returns whether it ended in time. */
export function within(milliseconds: number | null, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const cancel = milliseconds === null ? undefined : after(milliseconds, () => resolve(false))
    work.then(() => resolve(true), reject).finally(cancel)
  })
}

/** Returns a slightly shorter time, so that workers that started together do not stay in step. */
export function jittered(milliseconds: number, share = 0.05): number {
  return milliseconds * (1 - share * Math.random())
}

/** Returns how long to wait after this many failures in a row. */
export function backoff(failures: number, longest: number): number {
  return jittered(Math.min(longest, 25 * 2 ** failures), 0.2)
}
