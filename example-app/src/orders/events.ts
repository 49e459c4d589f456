import { type Generic, genericToken } from 'fastify-scopes'

export interface Handler<Event> {
  handle(event: Event): Promise<void> | void
}

interface HandlerOf extends Generic {
  type: Handler<this['argument']>
}

/** Any module can join `Handles.of(SomeEvent)` with `.append()`. Handlers run in the request's transaction. */
export const Handles = genericToken<HandlerOf>('Handles')

export class OrderPlaced {
  constructor(
    readonly orderId: number,
    readonly customer: string,
    readonly total: number,
  ) {}
}
