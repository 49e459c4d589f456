import { readFileSync } from 'node:fs'
import { Redis } from 'ioredis'
import { expect, it, onTestFinished, vi } from 'vitest'
import { LEASE } from '../../example-app/dist/sessions/redis.js'
import { startShop } from '../../example-app/test/process.js'
import { startPostgres, startRedis } from './servers.js'

const quantities = ({ lines }) => Object.fromEntries(lines.map(({ sku, quantity }) => [sku, quantity]))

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
  const client = new Redis(redis.url, { lazyConnect: true })
  onTestFinished(() => client.disconnect())
  return { database, redis, client, shops, jar, visit, add, checkout }
}

it('a cart filled through two processes is whole, and survives kill -9 of one', async () => {
  const { shops, visit, add, checkout, database } = await cluster()
  for (const [index, sku] of ['mug', 'tea', 'tea', 'mug', 'mug', 'kettle'].entries()) await add(shops[index % 2], sku)
  await shops[1].stop('SIGKILL')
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

it('keeps all of 200 simultaneous additions to one cart', async () => {
  const { shops, visit, add } = await cluster()
  await add(shops[0], 'kettle')
  const responses = await Promise.all(Array.from({ length: 200 }, (_, n) => add(shops[n % 2], n < 100 ? 'mug' : 'tea')))
  expect(responses.filter(({ status }) => status !== 200)).toEqual([])
  expect(quantities(await visit(shops[1], '/cart'))).toEqual({ kettle: 1, mug: 100, tea: 100 })
})

it('a logout in the midst of additions holds', async () => {
  const { shops, jar, add, client } = await cluster()
  await add(shops[0], 'kettle')
  const [key] = await client.keys('shop:session:*')
  const additions = Array.from({ length: 200 }, (_, n) =>
    shops[n % 2].call('/cart/items', { sku: n < 100 ? 'mug' : 'tea', quantity: 1 }, jar),
  )
  await additions[20]
  expect((await shops[1].call('/logout', {}, jar)).status).toBe(204)
  const statuses = new Set((await Promise.all(additions)).map(({ status }) => status))
  expect([statuses, await client.exists(key)]).toEqual([new Set([200, 409]), 0])
})

it('a process killed in its turn blocks the session only until the lease lapses', async () => {
  const { shops, visit, add, checkout, client, database } = await cluster()
  await add(shops[0], 'mug')
  await database.query("begin; select from products where sku = 'mug' for update")
  const cutOff = checkout(shops[1]).catch(() => 'cut off')
  await vi.waitFor(async () =>
    expect(await database.query('select pid from pg_locks where not granted')).toHaveLength(1),
  )
  await shops[1].stop('SIGKILL')
  await database.query('rollback')

  const [turn] = await client.keys('*shop:turn:*')
  expect(await client.pttl(turn)).toSatisfy((left) => left > 0 && left <= LEASE)
  expect([await cutOff, (await add(shops[0], 'tea')).status]).toEqual(['cut off', 200])
  expect(quantities(await visit(shops[0], '/cart'))).toEqual({ mug: 1, tea: 1 })
})

it('opens a session that version 0.1 stored in Redis', async () => {
  const { shops, jar, add, client } = await cluster()
  const released = JSON.parse(
    readFileSync(new URL('../../example-app/test/fixtures/session-0.1.json', import.meta.url), 'utf8'),
  )
  // Only its expiry is moved, so that the fixture does not age.
  const session = JSON.parse(released.value)
  session.cookie.expires = new Date(Date.now() + 60_000)
  await client.set(released.key, JSON.stringify(session))
  jar.cookie = released.cookie
  expect(quantities(await add(shops[0], 'tea'))).toEqual({ mug: 3, tea: 1 })
})
