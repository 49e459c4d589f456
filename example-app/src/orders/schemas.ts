import Type from 'typebox'
import { Cents, Id, Line, MAX_LINES, Slug, UserName } from '../schemas.js'

export const Buyer = Type.Object({
  customer: UserName,
  delivery: Type.Optional(
    Type.String({ maxLength: 40, description: 'post (the default) or courier', examples: ['post'] }),
  ),
})
export type Buyer = Type.Static<typeof Buyer>

export const NewOrder = Type.Object(
  { ...Buyer.properties, lines: Type.Array(Line, { minItems: 1, maxItems: MAX_LINES }) },
  { examples: [{ customer: 'ada', delivery: 'post', lines: [{ sku: 'mug', quantity: 2 }] }] },
)
export type NewOrder = Type.Static<typeof NewOrder>

export const Order = Type.Object({
  id: Id,
  customer: UserName,
  delivery: Type.String(),
  total: Type.Integer({ description: 'In cents, delivery included' }),
  lines: Type.Array(Type.Object({ sku: Slug, quantity: Type.Integer(), price: Cents })),
})
export type Order = Type.Static<typeof Order>
