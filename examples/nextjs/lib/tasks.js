import {defineTask, TaskManager} from 'task-cli'

export const welcome = defineTask({key: 'welcome', handler: ({name}) => `Welcome, ${name}`})

/**
 * A function, because `next build` loads this file when there may be no database URL. The manager is kept on
 * `globalThis`, because Next.js gives `instrumentation.js` and the routes separate copies of this file.
 */
export function getManager() {
  globalThis.taskManager ??= new TaskManager({database: process.env.DATABASE_URL, tasks: [welcome], waitTimeout: '20s'})
  return globalThis.taskManager
}
