import {defineTask, TaskManager} from 'task-cli'

const welcome = defineTask({key: 'welcome', handler: ({name}) => `Welcome, ${name}`})
const manager = new TaskManager({database: process.env.DATABASE_URL, tasks: [welcome]})

/** An AWS Lambda function that a schedule calls every minute. It leaves 5 seconds to hand tasks back and to answer. */
export function handler(_event, context) {
  return manager.workUntilEmpty({timeout: context.getRemainingTimeInMillis() - 5000})
}
