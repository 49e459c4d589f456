import { bind, defineModule, injected, route, scopesInspector, token } from 'fastify-scopes'
import { chromium } from 'playwright-core'
import { expect, it, onTestFinished, vi } from 'vitest'
import { startShop } from '../../example-app/test/process.js'
import { pause, serve, Unit } from '../support/http.js'
import { programPath } from './servers.js'

/** Opens the inspector. Requests to any other origin are blocked, and noted with the page's errors. */
async function open(url) {
  const browser = await chromium.launch({
    executablePath: programPath('chromium', 'chromium-browser', 'google-chrome'),
  })
  onTestFinished(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1400, height: 860 } })
  const faults = []
  page.on('pageerror', (error) => faults.push(error.message)).on('dialog', () => faults.push('dialog'))
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()))
  await page.route(
    ({ origin }) => origin !== url,
    (request) => faults.push(request.request().url()) && request.abort(),
  )
  await page.goto(`${url}/_scopes`)
  await page.waitForSelector('.service')
  return { page, faults, names: (selector = '.service') => page.locator(`${selector} .name`).allTextContents() }
}

const inspecting = (module, routes = () => {}) =>
  serve({ module, routes: (app) => routes(app) ?? app.register(scopesInspector) })

it('draws the example by module and lifetime, searches it, and shows what a route builds', async () => {
  const { page, names, faults } = await open((await startShop({ DATA_DIR: 'memory://' })).url)
  // SCREENSHOT=docs/images/inspector.png renews the README's picture.
  if (process.env.SCREENSHOT)
    await page.screenshot({ path: process.env.SCREENSHOT, clip: { x: 0, y: 0, width: 1400, height: 570 } })
  expect(await page.locator('.module text').allTextContents()).toEqual(
    expect.arrayContaining(['database', 'orders', 'cart']),
  )
  const fills = await Promise.all(
    ['Database', 'Transaction', 'Cart'].map((name) =>
      page.locator(`.service:has(title:text-is("${name}")) rect`).evaluate((box) => getComputedStyle(box).fill),
    ),
  )
  expect(new Set(fills).size).toBe(3)

  await page.fill('#search', 'PRICE')
  expect((await names('.service:not(.faded)')).sort()).toEqual([
    'CachedPrices (decorates Prices)',
    'PriceCache',
    'Prices',
  ])
  await page.fill('#search', '')
  await page.selectOption('#route', { label: 'GET /products/:sku' })
  expect((await names()).sort()).toEqual(['Database', 'Products', 'ProductsController', 'Transaction'])
  await page.click('.service:has(title:text-is("Transaction"))')
  expect(await page.textContent('#details')).toMatch(/per request, module database.*NeedsDatabase.*Needed by.*Products/)
  await page.click('.service:has(title:text-is("Database"))')
  expect(await page.textContent('#details')).toMatch(/singleton, module database.*started in [\d.]+ ms/)
  expect(faults).toEqual([])
})

it('treats names as text, shows no value, and counts open scopes live', async () => {
  const name = '<img src=x onerror=alert(1)>'
  const stop = pause()
  const odd = defineModule({ name, binds: [bind(token(name)).toValue('hunter2')] })
  const { url, get } = await inspecting(
    { imports: [odd] },
    (app) => void app.get('/<b>', injected([Unit], stop.wait)).get('/', injected([Unit], stop.wait)),
  )
  const { page, names, faults } = await open(url)
  await page.click('.service:has-text("onerror")')
  expect([await names(), await page.locator('img, b').count(), (await page.content()).includes('hunter2')]).toEqual([
    [name, 'Unit'],
    0,
    false,
  ])

  const shows = (text) =>
    vi.waitFor(async () => expect(await page.textContent('#scopes')).toBe(text), { timeout: 10_000 })
  const response = get()
  await shows('Open scopes: 1 · 1 request')
  stop.resume()
  await response
  await shows('Open scopes: 0')
  expect(faults).toEqual([])
})

it.each([20, 1])(
  'stays readable at 300 services in %i modules: full-size text, no overlap, no sideways scroll',
  async (count) => {
    const modules = []
    for (let index = 0; index < count; index++) {
      const parent = modules[index >> 1]
      const keys = Array.from({ length: 300 / count - 1 }, (_, position) => token(`Area${index}Service${position}`))
      const depsOf = (position) =>
        position === 0 ? (parent?.exports ?? []) : [...new Set([keys[position >> 1], keys[Math.floor(position / 3)]])]
      const lifetimeOf = (position) => (position < 3 ? 'singleton' : position % 4 ? 'perRequest' : 'transient')
      const Controller = Object.defineProperty(
        class {
          static inject = keys.slice(keys.length >> 1)
          list() {}
        },
        'name',
        { value: `Area${index}Controller` },
      )
      const binds = keys.map((key, position) =>
        bind(key)
          .toFactory(depsOf(position), () => 1)
          [lifetimeOf(position)](),
      )
      modules.push(
        defineModule({
          name: `area ${index}`,
          imports: parent ? [parent] : [],
          binds,
          exports: [keys[0]],
          routes: [route('GET', `/${index}`, Controller, 'list')],
        }),
      )
    }
    const { page, faults } = await open((await inspecting({ imports: modules })).url)

    const boxes = await page.locator('.service').evaluateAll((all) =>
      all.map((one) => ({
        box: one.querySelector('rect').getBoundingClientRect().toJSON(),
        text: one.querySelector('.name').getBoundingClientRect().toJSON(),
      })),
    )
    const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom
    const unreadable = boxes.filter(
      ({ box, text }) => text.height < 12 || text.right > box.right || boxes.some((other) => overlap(box, other.box)),
    )
    const sideways = await page.locator('#canvas').evaluate((canvas) => canvas.scrollWidth > canvas.clientWidth)
    expect([boxes.length, unreadable, sideways, faults]).toEqual([301, [], false, []])
  },
)
