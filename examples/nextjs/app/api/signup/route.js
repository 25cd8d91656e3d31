import {getManager, welcome} from '../../../lib/tasks.js'

export async function POST(request) {
  const {name} = await request.json()
  const manager = getManager()
  return Response.json({taskId: await manager.run(welcome, {name}), workerId: manager.workerId})
}
