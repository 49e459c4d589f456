import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PGlite } from '@electric-sql/pglite'
import { expect, it, onTestFinished } from 'vitest'
import { startShop } from './process.js'

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'shop-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  return folder
}

it('serves its docs, stops cleanly on SIGTERM, and has its data when it starts again', async () => {
  const DATA_DIR = join(scratchFolder(), 'new', 'data')

  const first = await startShop({ DATA_DIR })
  const statuses = await Promise.all(
    ['/health', '/docs', '/_scopes'].map(async (path) => (await first.call(path)).status),
  )
  expect(statuses).toEqual([200, 200, 200])
  expect(Object.keys((await (await first.call('/docs/json')).json()).paths)).toContain(
    '/customers/{customer}/invoices/{id}',
  )
  const order = await (await first.call('/orders', { customer: 'ada', lines: [{ sku: 'mug', quantity: 1 }] })).json()
  expect([await first.stop('SIGTERM'), first.logs]).toEqual([0, []])

  const second = await startShop({ DATA_DIR, NODE_ENV: 'production \r', SESSION_SECRET: 's'.repeat(32) })
  expect([await (await second.call(`/orders/${order.id}`)).json(), (await second.call('/_scopes')).status]).toEqual([
    order,
    404,
  ])
})

it('leads from / to docs whose prefilled requests succeed, and which list the refusals', async () => {
  const shop = await startShop({ DATA_DIR: 'memory://' })
  expect(new URL((await shop.call('/')).url).pathname).toBe('/docs')
  const { paths } = await (await shop.call('/docs/json')).json()
  for (const path of ['/orders', '/products']) {
    const { example, schema } = paths[path].post.requestBody.content['application/json']
    expect([path, (await shop.call(path, example ?? schema.example)).status]).toEqual([path, 201])
  }
  expect(Object.keys(paths['/orders'].post.responses)).toEqual(['201', '400', '409', '422', '500', '503'])
  expect(shop.logs).toEqual([])
})

it('names every wrong setting at once, without its value, and exits 1', async () => {
  const failure = await startShop({ NODE_ENV: 'production', DATABASE_URL: 'hunter2', PORT: 'eighty' }).catch(
    (error) => error.message,
  )
  for (const part of ['exit 1', 'DATABASE_URL is not valid', 'SESSION_SECRET is not set', 'PORT is not valid'])
    expect(failure).toContain(part)
  expect(failure).not.toContain('hunter2')
})

it('opens a database of version 0.1, refuses to share its folder, and starts again after kill -9', async () => {
  const DATA_DIR = scratchFolder()
  const old = await PGlite.create(DATA_DIR)
  await old.exec(readFileSync(new URL('fixtures/database-0.1.sql', import.meta.url), 'utf8'))
  await old.close()

  const first = await startShop({ DATA_DIR })
  expect(await (await first.call('/orders/1')).json()).toMatchObject({
    total: 5000,
    lines: [{ sku: 'pot', quantity: 2 }],
  })
  await expect(startShop({ DATA_DIR })).rejects.toThrow('Another process is using the folder in DATA_DIR')
  await first.call('/orders', { customer: 'ada', lines: [{ sku: 'pot', quantity: 1 }] })
  await first.stop('SIGKILL')

  const second = await startShop({ DATA_DIR })
  expect(await (await second.call('/products/pot')).json()).toMatchObject({ name: 'Tea pot é', stock: 4 })
  expect(await (await second.call('/customers/ada/invoices')).json()).toHaveLength(2)
})
