import { request } from 'node:http'
import fc from 'fast-check'
import { expect, it, vi } from 'vitest'
import { startShop } from '../../example-app/test/process.js'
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
