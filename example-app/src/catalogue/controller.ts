import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply } from 'fastify'
import { Controller, Get, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Refusal } from '../errors.js'
import { Cents, Slug } from '../schemas.js'
import { type Product, Products } from './products.js'

const ProductBody = Type.Object({
  sku: Slug,
  name: Type.String({ minLength: 1, maxLength: 200, pattern: '^[^\\u0000-\\u001f]*$' }),
  price: Cents,
  stock: Type.Integer({ minimum: 0, maximum: 1_000_000 }),
})
const tags = ['catalogue']
const list = {
  tags,
  querystring: Type.Object({ after: Type.Optional(Slug) }),
  response: { 200: Type.Array(ProductBody, { description: 'Up to 100 products, by sku' }) },
}
const show = { tags, params: Type.Object({ sku: Slug }), response: { 200: ProductBody } }
const add = { tags, body: ProductBody, response: { 201: ProductBody } }

@Controller('/products')
export class ProductsController {
  constructor(private readonly products: Products) {}

  @Get('/', { schema: list })
  list(request: RouteRequest<typeof list, TypeBoxTypeProvider>): Promise<Product[]> {
    return this.products.list(request.query.after ?? '', 100)
  }

  @Get('/:sku', { schema: show })
  async show({ params }: RouteRequest<typeof show, TypeBoxTypeProvider>): Promise<Product> {
    const product = await this.products.find(params.sku)
    if (product === undefined) throw new Refusal(404, `There is no product ${params.sku}.`)
    return product
  }

  @Post('/', { schema: add })
  add(request: RouteRequest<typeof add, TypeBoxTypeProvider>, reply: FastifyReply): Promise<Product> {
    reply.code(201)
    return this.products.add(request.body)
  }
}
