import {Injectable, Module, type OnApplicationBootstrap, type OnModuleDestroy} from '@nestjs/common'
import {defineTask, TaskManager} from 'task-cli'
import {Mailer, MailModule} from './mail.js'

/** A definition is a member of a provider, so its handler can use whatever Nest has injected. */
@Injectable()
export class WelcomeTask {
  readonly definition = defineTask({key: 'welcome', handler: (name: string) => this.mailer.send(`Welcome, ${name}`)})

  constructor(private readonly mailer: Mailer) {}
}

@Module({
  imports: [MailModule],
  providers: [
    WelcomeTask,
    {provide: TaskManager, useFactory: () => new TaskManager({database: process.env.DATABASE_URL, waitTimeout: '20s'})},
  ],
  exports: [TaskManager, WelcomeTask],
})
export class TasksModule implements OnApplicationBootstrap, OnModuleDestroy {
  constructor(
    private readonly manager: TaskManager,
    private readonly welcome: WelcomeTask,
  ) {}

  onApplicationBootstrap(): Promise<void> {
    return this.manager.register(this.welcome.definition).start()
  }

  // Nest destroys a module before the modules that it imports. By any later hook, those have closed.
  onModuleDestroy(): Promise<void> {
    return this.manager.stop()
  }
}
