import {setTimeout as sleep} from 'node:timers/promises'
import {Injectable, Module, type OnModuleDestroy} from '@nestjs/common'

/** Stands for any service that a handler needs, and that closes when the application shuts down. */
@Injectable()
export class Mailer implements OnModuleDestroy {
  private isOpen = true

  async send(text: string): Promise<string> {
    console.log(`Sending: ${text}`)
    await sleep(1000)
    if (!this.isOpen) throw new Error('The mailer has closed.')
    return text
  }

  onModuleDestroy(): void {
    this.isOpen = false
  }
}

@Module({providers: [Mailer], exports: [Mailer]})
export class MailModule {}
