import { randomUUID } from 'node:crypto'
import { Refusal } from '../errors.js'
import { type Line, MAX_LINES, MAX_QUANTITY } from '../schemas.js'

export interface CartState {
  /** New with each filling of the cart, so that two checkouts of one filling make one order. */
  readonly id: string
  readonly lines: readonly Line[]
}

export class Cart {
  state: CartState = { id: randomUUID(), lines: [] }

  add({ sku, quantity }: Line): void {
    const others = this.state.lines.filter((line) => line.sku !== sku)
    const total = quantity + (this.state.lines.find((line) => line.sku === sku)?.quantity ?? 0)
    if (total > MAX_QUANTITY) throw new Refusal(422, `A cart holds at most ${MAX_QUANTITY} of ${sku}.`)
    if (others.length >= MAX_LINES) throw new Refusal(422, `A cart holds at most ${MAX_LINES} different products.`)
    this.state = { ...this.state, lines: [...others, { sku, quantity: total }] }
  }

  empty(): void {
    this.state = { id: randomUUID(), lines: [] }
  }
}
