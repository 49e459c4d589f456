import { request } from 'node:http'
import fc from 'fast-check'
import { createTestApp } from 'fastify-scopes/testing'
import { expect, it, vi } from 'vitest'
import shopModule from '../../example-app/dist/shop.js'
import { startShop } from '../../example-app/test/process.js'
import { swallowsFailure } from '../../example-app/test/swallows-failure.js'
import { startPostgres } from './servers.js'

const order = (...skus) => ({ customer: 'ada', lines: skus.map((sku) => ({ sku, quantity: 1 })) })

/** Places an order, and gives its status and id; or leaves after so many milliseconds. */
const place = (url, body, leaveAfter) =>
  new Promise((resolve) => {
    const signal = leaveAfter === undefined ? undefined : AbortSignal.timeout(leaveAfter)
    const sent = request(`${url}/orders`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      agent: false,
      signal,
    })
    sent.on('error', () => resolve({ status: 'left' }))
    sent.on('response', (response) =>
      response.toArray().then(
        (chunks) => resolve({ status: response.statusCode, ...JSON.parse(chunks.join('')) }),
        () => resolve({ status: 'left' }),
      ),
    )
    sent.end(JSON.stringify(body))
  })

it('with a pool of 5 and a third of the clients leaving, frees every connection and stores every 201', async () => {
  const database = await startPostgres()
  const shop = await startShop({ DATABASE_URL: database.url, DATABASE_POOL: '5' })
  for (const sku of ['a', 'b']) await shop.call('/products', { sku, name: sku, price: 1, stock: 700 })

  const clients = fc.sample(
    fc.record({
      leaves: fc.nat(2),
      after: fc.noBias(fc.nat(80)),
      skus: fc.shuffledSubarray(['a', 'b'], { minLength: 1 }),
    }),
    { seed: 3, numRuns: 1200, unbiased: true },
  )
  const results = []
  const work = async () => {
    for (let next = clients.pop(); next; next = clients.pop())
      results.push(await place(shop.url, order(...next.skus), next.leaves === 0 ? next.after >> 1 : undefined))
  }
  await Promise.all(Array.from({ length: 25 }, work))
  await vi.waitFor(async () => expect((await (await shop.call('/_scopes/scopes.json')).json()).total).toBe(0), {
    timeout: 10_000,
  })

  expect(new Set(results.map(({ status }) => status))).toEqual(new Set([201, 409, 'left']))
  expect(results.filter(({ status }) => status === 'left').length).toBeGreaterThan(100)
  const stored = new Set(
    (await database.query('select o.id from orders o join invoices i on i.order_id = o.id')).map(({ id }) => id),
  )
  expect(results.filter(({ status, id }) => status === 201 && !stored.has(id))).toEqual([])
  const sold =
    "select stock + (select sum(quantity)::int from order_lines l where l.sku = p.sku) as total from products p where sku in ('a', 'b')"
  expect(await database.query(sold)).toEqual([{ total: 700 }, { total: 700 }])
  const connections = await database.query(
    "select state from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
  )
  expect(connections).toEqual(Array(5).fill({ state: 'idle' }))
  // A pool ends only once each of its connections has been given back.
  expect([await shop.stop('SIGTERM'), shop.logs]).toEqual([0, []])
})

it('answers 500, not 201, when the commit itself fails, and outlives dropped connections', async () => {
  const database = await startPostgres()
  const shop = await startShop({ DATABASE_URL: database.url, DATABASE_POOL: '1' })
  await database.query('alter table orders add constraint one_each unique (customer) deferrable initially deferred')
  expect([(await place(shop.url, order('mug'))).status, (await place(shop.url, order('mug'))).status]).toEqual([
    201, 500,
  ])
  await database.query(
    "select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
  )
  await vi.waitFor(async () => expect((await (await shop.call('/products/mug')).json()).stock).toBe(199), {
    timeout: 10_000,
  })
})

it('answers 500 when a failed statement was caught', async () => {
  const database = await startPostgres()
  await using app = await createTestApp(shopModule, {
    settings: { DATABASE_URL: database.url },
    overrides: [swallowsFailure],
  })
  const { statusCode } = await app.inject({ method: 'POST', url: '/orders', payload: order('mug') })
  expect([statusCode, await database.query('select id from orders')]).toEqual([500, []])
})

it('is unhealthy while PostgreSQL is frozen, and healthy again after', async () => {
  const database = await startPostgres()
  const shop = await startShop({ DATABASE_URL: database.url })
  const backends = await database.query("select pid from pg_stat_activity where backend_type = 'client backend'")
  const signal = (name) => [database.child, ...backends].map(({ pid }) => process.kill(pid, name))
  signal('SIGSTOP')
  try {
    // The first has a connection that does not answer, and the second cannot get one.
    const responses = await Promise.all([shop.call('/health'), shop.call('/health')])
    expect(responses.map(({ status }) => status)).toEqual([503, 503])
    expect(shop.logs.map(({ err }) => err.message)).toContain('no answer within 1500 ms')
  } finally {
    signal('SIGCONT')
  }
  expect((await shop.call('/health')).status).toBe(200)
})
