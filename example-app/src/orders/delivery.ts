import { token } from 'fastify-scopes'

export interface Delivery {
  fee(subtotal: number): number
}

/** Bound once for each method, under the name that an order gives. */
export const Delivery = token<Delivery>('Delivery')

export class ByPost implements Delivery {
  fee(subtotal: number): number {
    return subtotal >= 5000 ? 0 : 400
  }
}

export class ByCourier implements Delivery {
  fee(): number {
    return 1200
  }
}
