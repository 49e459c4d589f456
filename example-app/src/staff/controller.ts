import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import { Controller, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Products } from '../catalogue/products.js'
import { Line, refusals } from '../schemas.js'
import { requireStaff } from './login.js'

const restock = {
  body: Line,
  response: {
    200: Type.Object({ stock: Type.Integer() }),
    ...refusals({ 401: 'Nobody is logged in', 422: 'The product does not exist' }),
  },
}

/** The guard covers every route of the class. A guard that read the database would belong in `preValidation`. */
@Controller('/staff', { onRequest: requireStaff, schema: { tags: ['staff'] } })
export class StaffController {
  constructor(private readonly products: Products) {}

  @Post('/restock', { schema: restock })
  async restock({ body }: RouteRequest<typeof restock, TypeBoxTypeProvider>): Promise<{ stock: number }> {
    return { stock: await this.products.restock(body.sku, body.quantity) }
  }
}
