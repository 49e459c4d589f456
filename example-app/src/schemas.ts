import Type from 'typebox'

// With these bounds an order's total fits PostgreSQL's integer.
export const MAX_LINES = 20
export const MAX_QUANTITY = 100
export const Cents = Type.Integer({ minimum: 0, maximum: 1_000_000, description: 'In cents' })

export const Slug = Type.String({ pattern: '^[a-z0-9][a-z0-9-]*$', maxLength: 40, examples: ['kettle'] })
export const Id = Type.Integer({ minimum: 1, maximum: 2 ** 31 - 1 })
export const Line = Type.Object({ sku: Slug, quantity: Type.Integer({ minimum: 1, maximum: MAX_QUANTITY }) })
export type Line = Type.Static<typeof Line>
