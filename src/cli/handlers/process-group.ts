import {spawn} from 'node:child_process'
import type {Socket} from 'node:net'
import {setTimeout as sleep} from 'node:timers/promises'

/**
 * The time from SIGTERM to SIGKILL. A stopping worker waits longer than this for an aborted handler, so a task is
 * never handed back while its program still runs.
 */
const GRACE_SECONDS = 0.8

/**
 * A shell script that ends the programs of a dead worker. The worker sends it the list of process group ids after
 * each change. When its stdin closes, it ends the groups in the last list. That works even if the worker got SIGKILL.
 */
const REAPER_SCRIPT = `
trap '' HUP INT TERM
groups=
while read -r line; do groups=$line; done
[ -n "$groups" ] || exit 0
for group in $groups; do kill -s TERM -- "-$group"; done
sleep ${GRACE_SECONDS}
for group in $groups; do kill -s KILL -- "-$group"; done
`

const liveGroups = new Set<number>()
let reaper: Socket | undefined

/** Makes sure that `leader`'s process group ends with the worker. Returns an idempotent function that ends it now. */
export function superviseGroup(leader: number): () => Promise<void> {
  liveGroups.add(leader)
  updateReaper()
  let ending: Promise<void> | undefined
  return () => {
    ending ??= endGroup(leader).then(() => {
      liveGroups.delete(leader)
      updateReaper()
    })
    return ending
  }
}

async function endGroup(leader: number): Promise<void> {
  if (!signalGroup(leader, 'SIGTERM')) return
  const deadline = performance.now() + GRACE_SECONDS * 1000
  while (performance.now() < deadline) {
    await sleep(20)
    if (!signalGroup(leader, 0)) return
  }
  signalGroup(leader, 'SIGKILL')
}

/** Returns false if the group has no process left. */
function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal)
  } catch {
    return false
  }
}

function updateReaper(): void {
  reaper ??= startReaper()
  reaper?.write(`${[...liveGroups].join(' ')}\n`)
}

function startReaper(): Socket | undefined {
  const forget = (): undefined => {
    reaper = undefined
  }
  try {
    const child = spawn('/bin/sh', ['-c', REAPER_SCRIPT, 'task-cli-watchdog'], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    })
    child.on('error', forget).on('exit', forget).unref()
    return (child.stdin as Socket).on('error', () => {}).unref()
  } catch {
    // Tasks can run without the reaper. The next task tries to start it again.
    return forget()
  }
}
