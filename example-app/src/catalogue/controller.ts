import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox'
import type { FastifyReply } from 'fastify'
import { Controller, Get, Post, type RouteRequest } from 'fastify-scopes'
import Type from 'typebox'
import { Refusal } from '../errors.js'
import { Cents, refusals, Slug } from '../schemas.js'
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
  response: { 200: Type.Array(ProductBody, { description: 'Up to 100 products, by sku' }), ...refusals() },
}
const show = {
  tags,
  params: Type.Object({ sku: Slug }),
  response: { 200: ProductBody, ...refusals({ 404: 'There is no such product' }) },
}
const add = {
  tags,
  body: Type.Object(ProductBody.properties, { examples: [{ sku: 'teapot', name: 'Teapot', price: 2400, stock: 10 }] }),
  response: { 201: ProductBody, ...refusals({ 409: 'The product exists already' }) },
}

@Controller('/products')
export class ProductsController {
  constructor(private readonly products: Products) {}

  @Get('/', { schema: list, config: { transaction: false } })
  list(request: RouteRequest<typeof list, TypeBoxTypeProvider>): Promise<Product[]> {
    return this.products.list(request.query.after ?? '', 100)
  }

  @Get('/:sku', { schema: show, config: { transaction: false } })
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
