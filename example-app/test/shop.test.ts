import { bind, type Container } from 'fastify-scopes'
import { assertNoOpenScopes, autoMock, createTestApp, verifyModule } from 'fastify-scopes/testing'
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest'
import { Prices } from '../dist/catalogue/prices.js'
import { Products } from '../dist/catalogue/products.js'
import { Database } from '../dist/database/database.js'
import { Mailer } from '../dist/orders/confirmations.js'
import { Delivery } from '../dist/orders/delivery.js'
import { Handles, OrderPlaced } from '../dist/orders/events.js'
import { OrderStore } from '../dist/orders/order-store.js'
import { Orders } from '../dist/orders/orders.js'
import shop from '../dist/shop.js'
import { swallowsFailure } from './swallows-failure.js'

let app
beforeAll(async () => {
  app = await createTestApp(shop, {
    strict: '0.3',
    settings: { DATA_DIR: 'memory://', STAFF_PASSWORD: 'open sesame' },
    fastify: { pluginTimeout: 60_000 },
  })
})
afterEach(() => assertNoOpenScopes(app))
afterAll(() => app.close())

const get = async (url) => (await app.inject(url)).json()
const post = (url, payload, cookies?, server = app) => server.inject({ method: 'POST', url, payload, cookies })
const order = (lines, more = {}) => ({
  customer: 'ada',
  lines: Object.entries(lines).map(([sku, quantity]) => ({ sku, quantity })),
  ...more,
})
const stock = async (sku) => (await get(`/products/${sku}`)).stock

async function everything(container: Container = app.container) {
  const tables = ['products', 'orders', 'order_lines', 'invoices']
  return Promise.all(tables.map((table) => container.resolve(Database).selectFrom(table).selectAll().execute()))
}

describe('the shop', () => {
  it('is wired soundly, with nothing unused', () => {
    expect(verifyModule(shop, { settings: {} }).warnings).toEqual([])
  })

  it('refuses to start in production without a long session secret', () => {
    const check = (SESSION_SECRET) => () => verifyModule(shop, { settings: { NODE_ENV: 'production', SESSION_SECRET } })
    expect(check(undefined)).toThrow('SESSION_SECRET is not set')
    expect(check('short')).toThrow('SESSION_SECRET is not valid')
    expect(check('s'.repeat(32))).not.toThrow()
  })

  it('takes an order: stock goes down, and an invoice appears below the customer', async () => {
    const placed = await post('/orders', {
      customer: 'grace',
      delivery: 'courier',
      lines: [
        { sku: 'mug', quantity: 1 },
        { sku: 'mug', quantity: 2 },
      ],
    })
    const { id } = placed.json()
    expect([placed.statusCode, placed.json()]).toEqual([
      201,
      { id, customer: 'grace', delivery: 'courier', total: 3600, lines: [{ sku: 'mug', quantity: 3, price: 800 }] },
    ])
    expect([await get(`/orders/${id}`), await stock('mug')]).toEqual([placed.json(), 197])
    const [invoice] = await get('/customers/grace/invoices')
    expect([invoice, await get(`/customers/grace/invoices/${invoice.id}`)]).toEqual([
      { id: invoice.id, orderId: id, amount: 3600 },
      invoice,
    ])
    expect((await get(`/customers/ada/invoices/${invoice.id}`)).statusCode).toBe(404)
  })

  it('stores a name as the text it is', async () => {
    const product = { sku: 'odd', name: `'); drop table products; -- <b>é𝒳`, price: 1, stock: 1 }
    expect([(await post('/products', product)).statusCode, await get('/products/odd')]).toEqual([201, product])
    expect((await get('/products?after=mug')).map(({ sku }) => sku)).toEqual(['odd', 'tea'])
  })

  it.each([
    ['/orders', order({}), 400, 'lines'],
    ['/orders', order({ mug: 0 }), 400, 'quantity'],
    ['/orders', order({ mug: 1.5 }), 400, 'quantity'],
    ['/orders', order({ mug: 1 }, { customer: 'a\0' }), 400, 'customer'],
    ['/orders', order({ mug: 1 }, { delivery: '__proto__' }), 422, 'post, courier'],
    ['/orders', order({ mug: 1, zebra: 1 }), 422, 'no product zebra'],
    ['/orders', order({ kettle: 1, odd: 100 }), 409, 'not enough odd'],
    ['/products', { sku: 'mug', name: 'Mug', price: 1, stock: 1 }, 409, 'exists already'],
    ['/products', { sku: 'nul', name: 'a\0', price: 1, stock: 1 }, 400, 'name'],
    ['/products', { sku: 'dear', name: 'Dear', price: 2 ** 31, stock: 1 }, 400, 'price'],
    ['/products', { sku: 'free', name: 'Free', price: null, stock: 1 }, 400, 'body/price'],
    ['/products', { sku: 'many', name: 'Many', price: 1, stock: 'Infinity' }, 400, 'body/stock'],
    ['/orders', order({ mug: true }), 400, 'body/lines/0/quantity'],
    ['/orders', order({ mug: '1e999' }), 400, 'body/lines/0/quantity'],
    ...['0x10', '0b1', '0o7', ' 2', ''].map((mug) => ['/orders', order({ mug }), 400, 'body/lines/0/quantity']),
    ...[true, 7, null, ['Jug']].map((name) => [
      '/products',
      { sku: 'jug', name, price: 1, stock: 1 },
      400,
      'body/name',
    ]),
    ['/orders', order({ mug: 1 }, { customer: true }), 400, 'body/customer'],
    ['/login', { name: true, password: 'open sesame' }, 400, 'body/name'],
    ['/cart/items', { sku: 'zebra', quantity: 1 }, 422, 'no product zebra'],
    ['/cart/checkout', { customer: 'ada' }, 422, 'cart is empty'],
  ])('answers %s with %j by naming the cause, and writes nothing', async (url, payload, status, cause) => {
    const before = await everything()
    const response = await post(url, payload)
    expect([response.statusCode, response.json().message]).toEqual([status, expect.stringContaining(cause)])
    expect(await everything()).toEqual(before)
  })

  it('answers an id out of range, or unknown, with a 4xx', async () => {
    expect([(await get('/orders/99999999999')).statusCode, (await get('/orders/9999')).statusCode]).toEqual([400, 404])
  })

  it.each([
    '/orders/Infinity',
    '/orders/0x1',
    '/customers/ada/invoices?after=Infinity',
    '/customers/ada/invoices?after=-1e999',
  ])('refuses %s', async (url) => expect((await get(url)).statusCode).toBe(400))

  it('answers 500 when a failed statement was caught, since nothing is stored', async () => {
    const overrides = [bind(Database).toValue(app.container.resolve(Database)), swallowsFailure]
    await using careless = await createTestApp(shop, { overrides })
    const before = await everything()
    expect((await post('/orders', order({ tea: 1 }), undefined, careless)).statusCode).toBe(500)
    expect(await everything()).toEqual(before)
  })

  it('confirms an order once it is stored, and never one that is not', async () => {
    const found = []
    const send = async (to) => void found.push([to, (await get(`/customers/${to}/invoices`)).length])
    const overrides = [bind(Database).toValue(app.container.resolve(Database)), bind(Mailer).toValue({ send })]
    await using sound = await createTestApp(shop, { overrides })
    await using careless = await createTestApp(shop, { overrides: [...overrides, swallowsFailure] })
    await post('/orders', order({ mug: 1 }, { customer: 'lost' }), undefined, careless)
    await post('/orders', order({ mug: 1 }, { customer: 'kept' }), undefined, sound)
    await Promise.all([careless.container.idle(), sound.container.idle()])
    expect(found).toEqual([['kept', 1]])
  })

  it('reads without a transaction', async () => {
    const { pool } = app.container.resolve(Database)
    const sent = []
    const connect = async () => {
      const client = await pool.connect()
      return { ...client, query: (text, values) => sent.push(text.split(' ')[0]) && client.query(text, values) }
    }
    await using watched = await createTestApp(shop, { overrides: [bind(Database).toValue(new Database({ connect }))] })
    sent.length = 0
    const urls = ['/products', '/products/mug', '/orders/1', '/customers/grace/invoices', '/customers/grace/invoices/1']
    for (const url of urls) await watched.inject(url)
    await post('/cart/items', { sku: 'mug', quantity: 1 }, undefined, watched)
    expect(sent).toEqual(Array(7).fill('select'))
  })

  it('never oversells', async () => {
    const responses = await Promise.all(Array.from({ length: 30 }, () => post('/orders', order({ kettle: 1 }))))
    expect([responses.filter(({ statusCode }) => statusCode === 201).length, await stock('kettle')]).toEqual([20, 0])
  })

  it('rolls an order back when a handler of its event fails, and keeps the reason from the client', async () => {
    const failing = bind(Handles.of(OrderPlaced))
      .toValue({ handle: () => Promise.reject(new Error('secret')) })
      .append()
    await using broken = await createTestApp(shop, {
      overrides: [bind(Database).toValue(app.container.resolve(Database)), failing],
    })
    const before = await everything()
    const response = await post('/orders', order({ tea: 1 }), undefined, broken)
    expect([response.statusCode, response.body.includes('secret')]).toEqual([500, false])
    expect(await everything(broken.container)).toEqual(before)
  })
})

describe('a cart', () => {
  async function filled(...lines) {
    const cookies = {}
    for (const [sku, quantity] of lines) {
      const response = await post('/cart/items', { sku, quantity }, cookies)
      cookies.sessionId = response.cookies[0]?.value ?? cookies.sessionId
    }
    const show = async () => (await app.inject({ url: '/cart', cookies })).json().lines
    return { cookies, show, checkout: () => post('/cart/checkout', { customer: 'ada' }, cookies) }
  }

  it('belongs to its session, and becomes one order however often it is checked out at once', async () => {
    const { show, checkout } = await filled(['tea', 1], ['mug', 1], ['tea', 2])
    expect([await show(), await get('/cart')]).toEqual([
      [
        { sku: 'mug', quantity: 1 },
        { sku: 'tea', quantity: 3 },
      ],
      { lines: [] },
    ])
    const statuses = (await Promise.all([checkout(), checkout(), checkout()])).map(({ statusCode }) => statusCode)
    expect([statuses.filter((status) => status === 201).length, await show(), await stock('tea')]).toEqual([1, [], 497])
  })

  it('stays as it was when adding or checkout is refused, and can be emptied', async () => {
    const { cookies, show, checkout } = await filled(['odd', 60], ['odd', 60])
    expect([(await checkout()).statusCode, await show()]).toEqual([409, [{ sku: 'odd', quantity: 60 }]])
    await app.inject({ method: 'DELETE', url: '/cart', cookies })
    expect(await show()).toEqual([])
  })
})

describe('staff', () => {
  const cookiesOf = (response) => ({ sessionId: response.cookies[0].value })
  const restock = (cookies) => post('/staff/restock', { sku: 'kettle', quantity: 5 }, cookies)

  it('restock between login and logout only, under a new session id that keeps the cart', async () => {
    const before = cookiesOf(await post('/cart/items', { sku: 'mug', quantity: 1 }))
    expect((await post('/login', { name: 'ada', password: 'guess' }, before)).statusCode).toBe(401)
    const cookies = cookiesOf(await post('/login', { name: 'ada', password: 'open sesame' }, before))
    expect([(await restock(before)).statusCode, (await restock({})).statusCode]).toEqual([401, 401])
    const had = await stock('kettle')
    expect((await restock(cookies)).json()).toEqual({ stock: had + 5 })
    expect((await app.inject({ url: '/cart', cookies })).json().lines).toEqual([{ sku: 'mug', quantity: 1 }])
    expect([(await post('/logout', undefined, cookies)).statusCode, (await restock(cookies)).statusCode]).toEqual([
      204, 401,
    ])
  })

  it.each([undefined, ''])('cannot log in while the password is %j', async (STAFF_PASSWORD) => {
    const overrides = [bind(Database).toValue(app.container.resolve(Database))]
    await using closed = await createTestApp(shop, { overrides, settings: { STAFF_PASSWORD } })
    expect((await post('/login', { name: 'ada', password: '' }, undefined, closed)).statusCode).toBe(401)
  })
})

describe('Orders, on its own', () => {
  it('takes stock in order of sku, adds the fee, and tells the handlers', async () => {
    const { instance, mock } = autoMock(Orders, vi.fn, {
      overrides: [
        bind(Delivery)
          .toValue({ fee: () => 5 })
          .named('post'),
      ],
    })
    mock(Prices).of.mockResolvedValue(10)
    mock(OrderStore).add.mockResolvedValue(7)
    expect(await instance.place(order({ tea: 2, mug: 1 }))).toMatchObject({ id: 7, total: 35 })
    expect(mock(Products).take.mock.calls).toEqual([
      ['mug', 1],
      ['tea', 2],
    ])
    expect(mock(Handles.of(OrderPlaced)).handle.mock.calls).toEqual([[new OrderPlaced(7, 'ada', 35)]])
  })
})
