import { expect, it, vi } from 'vitest'
import { startShop } from '../../example-app/test/process.js'
import { startPostgres, startRedis } from './servers.js'

async function cluster() {
  const [database, redis] = [await startPostgres(), await startRedis()]
  const settings = {
    DATABASE_URL: database.url,
    REDIS_URL: redis.url,
    NODE_ENV: 'production',
    SESSION_SECRET: 's'.repeat(32),
  }
  const shops = await Promise.all([startShop(settings), startShop(settings)])
  const jar = { cookie: '' }
  const visit = async (shop, path, body?) => {
    const response = await shop.call(path, body, jar)
    jar.cookie = response.headers.getSetCookie()[0]?.split(';')[0] ?? jar.cookie
    return { status: response.status, ...(await response.json()) }
  }
  const add = (shop, sku) => visit(shop, '/cart/items', { sku, quantity: 1 })
  const checkout = (shop) => visit(shop, '/cart/checkout', { customer: 'ada' })
  return { database, redis, shops, jar, visit, add, checkout }
}

it('a cart filled through two processes is whole, and survives kill -9 of one', async () => {
  const { shops, visit, add, checkout, database } = await cluster()
  for (const [index, sku] of ['mug', 'tea', 'tea', 'mug', 'mug', 'kettle'].entries()) await add(shops[index % 2], sku)
  await shops[1].stop('SIGKILL')
  const quantities = ({ lines }) => Object.fromEntries(lines.map(({ sku, quantity }) => [sku, quantity]))
  expect(quantities(await visit(shops[0], '/cart'))).toEqual({ mug: 3, tea: 2, kettle: 1 })
  expect(quantities(await checkout(shops[0]))).toEqual({ mug: 3, tea: 2, kettle: 1 })
  expect([(await visit(shops[0], '/cart')).lines, await database.query('select total from orders')]).toEqual([
    [],
    [{ total: 6800 }],
  ])
  expect(await shops[0].stop('SIGTERM')).toBe(0)
})

it.each(['down', 'frozen'])(
  'with Redis %s the cart fails and no order is half made; when it returns, so does the cart',
  async (state) => {
    const { shops, redis, jar, visit, add, checkout, database } = await cluster()
    await add(shops[0], 'mug')
    if (state === 'down') await redis.stop()
    else redis.child.kill('SIGSTOP')

    const newcomer = shops[1].call('/cart/items', { sku: 'mug', quantity: 1 })
    const responses = await Promise.all([
      visit(shops[0], '/cart'),
      checkout(shops[1]),
      newcomer,
      visit(shops[0], '/products/mug'),
    ])
    expect(responses.map(({ status }) => status)).toEqual([500, 500, 500, 200])
    expect([await database.query('select id from orders'), responses[3].stock]).toEqual([[], 200])

    if (state === 'down') await redis.restart()
    else redis.child.kill('SIGCONT')
    await vi.waitFor(async () => expect((await visit(shops[1], '/cart')).status).toBe(200), { timeout: 10_000 })
    expect(await checkout(shops[1])).toMatchObject({ status: 201, lines: [{ sku: 'mug', quantity: 1 }] })
    const [id] = decodeURIComponent(jar.cookie).split('=')[1].split('.')
    expect(JSON.stringify(shops.map(({ logs }) => logs))).not.toContain(id)
  },
)
