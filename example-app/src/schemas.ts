import Type from 'typebox'

// With these bounds an order's total fits PostgreSQL's integer.
export const MAX_LINES = 20
export const MAX_QUANTITY = 100
export const Cents = Type.Integer({ minimum: 0, maximum: 1_000_000, description: 'In cents' })

const slug = (example: string): Type.TString =>
  Type.String({ pattern: '^[a-z0-9][a-z0-9-]*$', maxLength: 40, examples: [example] })
export const Slug = slug('kettle')
export const UserName = slug('ada')
export const Id = Type.Integer({ minimum: 1, maximum: 2 ** 31 - 1 })
export const Line = Type.Object({
  sku: Slug,
  quantity: Type.Integer({ minimum: 1, maximum: MAX_QUANTITY, examples: [1] }),
})
export type Line = Type.Static<typeof Line>

const refusal = (description: string): Type.TObject =>
  Type.Object(
    { statusCode: Type.Integer(), error: Type.String(), code: Type.Optional(Type.String()), message: Type.String() },
    { description },
  )

/** For a schema's `response`: the errors that any route may give, and this route's own with their reasons. */
export const refusals = (own: Record<number, string> = {}): Record<number, Type.TObject> =>
  Object.fromEntries(
    Object.entries({
      400: 'The request does not fit its schema',
      ...own,
      500: 'The shop has failed. Nothing was stored, unless the code is FST_SCOPES_COMMIT_UNKNOWN',
      503: 'The shop is too busy. Nothing was stored',
    }).map(([status, description]) => [status, refusal(description)]),
  )
