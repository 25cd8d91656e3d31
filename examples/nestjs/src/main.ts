import 'reflect-metadata'
import {Module} from '@nestjs/common'
import {NestFactory} from '@nestjs/core'
import {TaskManager} from 'task-cli'
import {TasksModule, WelcomeTask} from './tasks.js'

@Module({imports: [TasksModule]})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule)
// Without this call, a signal ends the process and no hook runs.
app.enableShutdownHooks()
await app.get(TaskManager).run(app.get(WelcomeTask).definition, 'Ann')
