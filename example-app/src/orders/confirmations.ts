import type { FastifyBaseLogger } from 'fastify'
import { Inject, Injectable, LOGGER, SCOPE, type Scope } from 'fastify-scopes'
import type { Handler, OrderPlaced } from './events.js'

/** Writes to the log. Bind your own to send real mail. */
@Injectable()
export class Mailer {
  constructor(@Inject(LOGGER) private readonly log: FastifyBaseLogger) {}

  async send(to: string, text: string): Promise<void> {
    this.log.info({ to }, text)
  }
}

@Injectable()
export class Confirmations implements Handler<OrderPlaced> {
  constructor(
    private readonly mailer: Mailer,
    @Inject(SCOPE) private readonly scope: Scope,
  ) {}

  /** Mail cannot be rolled back, so it waits until the order is stored. */
  handle({ customer, orderId }: OrderPlaced): void {
    this.scope.afterCommit(() => this.mailer.send(customer, `Thank you for order ${orderId}.`))
  }
}
