import { bind, defineModule, injected, injectedHook, moduleHook, route, token } from 'fastify-scopes'
import { describe, expect, it, vi } from 'vitest'
import { startShop } from '../../example-app/test/process.js'
import { pause, Unit } from '../support/http.js'
import { inspecting, open } from './inspector-page.js'
import { largeApp } from './large-app.js'

const eventually = (read) => expect.poll(read, { timeout: 20_000 })
const made = (key, deps = []) => bind(key).toFactory(deps, () => ({}))

it('draws the example by module and lifetime, searches it, and shows what a route builds', async () => {
  const { url } = await startShop({ DATA_DIR: 'memory://' })
  const { page, names, texts, box, flaws, hiddenArrows, scrolls, faults } = await open(url)
  expect(await names('.open')).toEqual(expect.arrayContaining(['database', 'orders', 'cart']))
  expect({ flaws: await flaws(), hidden: await hiddenArrows(), scrolls: await scrolls() }).toEqual({
    flaws: [],
    hidden: [],
    scrolls: false,
  })
  // SCREENSHOT=docs/images/inspector.png renews the README's picture.
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
  const fillOf = (name) =>
    box(name)
      .locator('rect')
      .evaluate((rect) => getComputedStyle(rect).fill)
  expect(new Set(await Promise.all(['Database', 'Transaction', 'Cart'].map(fillOf))).size).toBe(3)
  expect((await names()).filter((name) => /^(Transaction|Pool)/.test(name))).toEqual(['Pool', 'Transaction'])

  await box('Orders').click()
  expect(await texts('#details .users li')).toEqual(['CartController.checkout in cart', 'OrdersController '])
  await page.fill('#search', 'PRICE')
  expect(await names('.service:not(.faded)')).toEqual(['CachedPrices (decorates Prices)', 'PriceCache', 'Prices'])
  await page.selectOption('#route', { label: 'GET /products/:sku' })
  expect(await names()).toEqual(['Pool', 'Products', 'ProductsController', 'Queries', 'Transaction'])
  await box('Transaction').click()
  expect([await texts('#details .needs a'), await texts('#details .users a')]).toEqual([['Pool'], ['Queries']])
  await box('Pool').click()
  expect(await page.textContent('#details')).toMatch(/singleton.*started in [\d.]+ ms, in module database/)
  expect(faults).toEqual([])
})

it('counts every kind of handler and hook among the users of a service', async () => {
  const Mailer = token('Mailer')
  class Signup {
    create() {}
  }
  const { url } = await inspecting(
    {
      binds: [made(Mailer).singleton()],
      routes: [route('POST', '/signup', Signup, 'create', { inject: [Mailer] })],
      onStart: moduleHook([Mailer], () => {}),
    },
    (app) => {
      const shared = injected([Mailer], () => '')
      app.get('/injected', shared).get('/again', shared)
      app.get('/option', { inject: [Mailer] }, () => '')
      app.get('/hooked', { preHandler: injectedHook([Mailer], () => {}) }, () => '')
      app.get('/unrelated', () => '')
    },
  )
  const { page, box, arrows, texts, names, faults } = await open(url)
  const users = [
    'GET /injected',
    'GET /option',
    'Signup.create',
    'onStart',
    'the preHandler hook Mailer of GET /hooked',
  ]
  await box('Mailer').click()
  expect({
    arrows: await arrows('.users'),
    listed: (await texts('#details .users a')).sort(),
    routes: (await texts('#details .routes a')).sort(),
  }).toEqual({
    arrows: users.map((user) => `${user} → Mailer`),
    listed: users,
    routes: ['GET /again', 'GET /hooked', 'GET /injected', 'GET /option', 'POST /signup'],
  })

  await page.click('#details .routes a:text-is("POST /signup")')
  await eventually(arrows).toEqual(['Signup.create → Mailer', 'Signup.create → Signup'])
  await page.selectOption('#route', { label: 'GET /unrelated' })
  expect([await names(), await page.isVisible('#empty'), faults]).toEqual([[], true, []])
})

it('treats names as text, in the address too, shows no value, and counts open scopes live', async () => {
  const name = '<img src=x onerror=alert(1)>&open=#%+é'
  const stop = pause()
  const odd = defineModule({ name, binds: [bind(token(name)).toValue('hunter2')] })
  const { url, get } = await inspecting(
    { imports: [odd] },
    (app) => void app.get('/<b>', injected([Unit], stop.wait)).get('/', injected([Unit], stop.wait)),
  )
  const { page, names, texts, faults } = await open(url, '#name=<b>gone</b>')
  expect(await texts('#notice')).toEqual(['<b>gone</b> is not in this application.'])
  await page.click('.service:has-text("onerror")')
  await page.reload()
  await eventually(() => names('.selected')).toEqual([name])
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

describe('a large application', () => {
  const openLarge = async (...rest) => open((await inspecting({ imports: [largeApp()] })).url, ...rest)

  it.each([
    [1400, 860],
    [1280, 640],
  ])('starts as modules that fit %i by %i, and stays legible as they open', async (width, height) => {
    const { page, names, box, flaws, hiddenArrows, scrolls, faults } = await openLarge('', { width, height })
    const problems = async () => [...(await flaws()), ...(await hiddenArrows())]
    await page.click('#fit')
    expect([(await names('.closed')).length, await names(), await scrolls(), await problems()]).toEqual([
      26,
      [],
      false,
      [],
    ])
    await box('orders').click()
    await box('OrdersService').click()
    expect([(await names()).length, await problems()]).toEqual([12, []])
    await page.click('#open-all')
    await page.click('#out')
    await page.click('#fit')
    expect([(await names()).length, await flaws(), faults]).toEqual([301, [], []])
  })

  it('shows the users of a service that lie in closed modules, and the arrows that it had left out', async () => {
    const { page, box, arrows, texts, view } = await openLarge()
    const shortcut = page.locator('.edge', { hasText: 'orders → config' })
    expect(await shortcut.isVisible()).toBe(false)
    await box('orders').hover()
    expect(await shortcut.isVisible()).toBe(true)

    await page.fill('#search', 'taxserv')
    expect(await texts('.found > .name')).toEqual(['tax'])
    await page.click('#details a')
    await eventually(view).toEqual({ title: 'TaxService', open: ['tax'] })
    expect(await arrows('.users:visible')).toEqual(
      ['TaxAdminController', 'TaxController', 'invoices', 'pricing', 'shipping'].map((user) => `${user} → TaxService`),
    )
    await page.click('#details a:text-is("PricingService")')
    await eventually(view).toEqual({ title: 'PricingService', open: ['pricing', 'tax'] })
  })

  it('is worked by keyboard, and keeps the focus as modules open and close', async () => {
    const { page, box, view, names } = await openLarge()
    const after = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key)
      return { ...(await view()), focus: await names(':focus') }
    }
    await box('cart').focus()
    expect(await after('Enter')).toEqual({ title: 'cart', open: ['cart'], focus: ['cart'] })
    expect(await box('cart').getAttribute('aria-expanded')).toBe('true')
    const { title, focus } = await after('Tab', 'Space')
    expect([focus, /cart/i.test(title), title === 'cart']).toEqual([[title], true, false])
    expect(await after('Escape')).toMatchObject({ title: '301 services in 26 modules', open: ['cart'] })
    expect(await after('Shift+Tab', 'Space')).toMatchObject({ open: [], focus: ['cart'] })
  })

  it('restores each view on reload, Back and Forward', async () => {
    const { page, box, view, faults } = await openLarge()
    const steps = [
      () => box('orders').click(),
      () => box('OrdersStore').click(),
      () => box('cart').click(),
      () => page.locator('#search').pressSequentially('mail'),
      () => page.selectOption('#route', { label: 'GET /tax' }),
      () => page.click('#close-all'),
    ]
    const state = async () => ({ ...(await view()), find: await page.inputValue('#search') })
    const states = [await state()]
    for (const step of steps) states.push(await step().then(state))
    expect(new Set(states.map((one) => JSON.stringify(one))).size).toBe(7)
    await page.reload()
    for (const expected of states.slice(1).reverse()) {
      await eventually(state).toEqual(expected)
      await page.goBack()
    }
    await eventually(state).toEqual(states[0])
    await page.goForward()
    await eventually(state).toEqual(states[1])
    expect(faults).toEqual([])
  })

  it.each([
    ['one module', 1],
    ['a chain of 60 modules', 60],
  ])('stays legible with 300 services in %s', async (_, count) => {
    let module
    for (let index = 0; index < count; index++) {
      const keys = Array.from({ length: 300 / count }, (_, position) => token(`Area${index}Service${position}`))
      const depsOf = (at) => (at === 0 ? (module?.exports ?? []) : [keys[at >> 1], keys[Math.floor(at / 3)]])
      const binds = keys.map((key, position) => made(key, depsOf(position)))
      module = defineModule({ name: `area ${index}`, imports: module ? [module] : [], binds, exports: [keys[0]] })
    }
    const { page, names, flaws, scrolls, faults } = await open((await inspecting({ imports: [module] })).url)
    expect([await flaws(), await scrolls()]).toEqual([[], false])
    await page.click('#open-all')
    expect([(await names()).length, await flaws(), faults]).toEqual([301, [], []])
  })
})

describe('a link, after a restart', () => {
  const [Clock, Store] = [token('Clock'), token('Store')]
  const moduleWith = (name, ...binds) => defineModule({ name, binds })
  const start = (...imports) => inspecting({ imports })

  it('shows the same service, though modules and bindings were added ahead of it', async () => {
    const twins = () => [made(token('Cache'), [Clock]), made(token('Cache'), [Store])]
    const orders = (...binds) => moduleWith('orders', ...binds, made(Clock), made(Store))
    const before = await open((await start(moduleWith('mail', made(token('Cache'))), orders(...twins()))).url)
    await before.box('mail').click()
    await before.box('Store').click()
    await before.page.click('#details .users a')
    await eventually(() => before.texts('#details .needs a')).toEqual(['Store'])

    const { url } = await start(
      moduleWith('audit', made(token('Log'))),
      moduleWith('mail', made(token('Cache'))),
      orders(made(token('Added')), ...twins().reverse()),
    )
    const after = await open(url, await before.fragment())
    expect([await after.view(), await after.texts('#details .needs a')]).toEqual([await before.view(), ['Store']])
  })

  it('follows a service that has moved, and says so of one that has gone', async () => {
    const { url } = await start(moduleWith('time', made(Clock)))
    const { page, texts } = await open(url, '#module=orders&name=Clock')
    expect([await texts('#details h2'), await page.textContent('#notice')]).toEqual([['Clock'], ''])
    await page.goto(`${url}/_scopes/#route=GET+/old&module=time&name=Store&open=%`)
    await eventually(() => page.textContent('#notice')).toBe(
      'Store is not in this application. GET /old is not in this application.',
    )
  })
})
