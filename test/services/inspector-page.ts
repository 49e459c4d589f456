import { scopesInspector } from 'fastify-scopes'
import { chromium } from 'playwright-core'
import { afterAll, onTestFinished } from 'vitest'
import { serve } from '../support/http.js'
import { programPath } from './servers.js'

let browser
afterAll(() => browser?.close())

export const inspecting = (module, routes = () => {}) =>
  serve({ module, routes: (app) => routes(app) ?? app.register(scopesInspector) })

/** Runs in the page. Lists what would keep a person from reading the picture. */
function findFlaws() {
  const all = (selector) => [...document.querySelectorAll(selector)]
  const boxes = all('#graph [role=button]').map((one) => ({
    name: one.querySelector('.name').textContent,
    box: one.querySelector('rect').getBoundingClientRect(),
    text: one.querySelector('.name').getBoundingClientRect(),
  }))
  const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom
  const flaws = boxes.flatMap(({ name, box, text }) => [
    text.right > box.right && `${name} overflows`,
    boxes.some((other) => overlap(box, other.box)) && `${name} overlaps`,
  ])
  const canvas = document.querySelector('#canvas')
  const pixels = 13 * document.querySelector('#graph').getScreenCTM().a
  return [...flaws, pixels < 10 && 'small text', canvas.scrollWidth > canvas.clientWidth && 'sideways scroll'].filter(
    Boolean,
  )
}

/** Runs in the page. Lists the arrows that run behind a box, and so seem to start there. */
function findHiddenArrows() {
  const boxes = [...document.querySelectorAll('#graph [role=button]:not(.open)')].map((one) => one.getBBox())
  const isCovered = ({ x, y }) =>
    boxes.some((box) => x > box.x + 2 && x < box.x + box.width - 2 && y > box.y + 2 && y < box.y + box.height - 2)
  const pointsOf = (path) =>
    Array.from({ length: 40 }, (_, at) => path.getPointAtLength((path.getTotalLength() * at) / 40))
  return [...document.querySelectorAll('.edge[d]')]
    .filter((path) => pointsOf(path).some(isCovered))
    .map((path) => path.textContent)
}

/** Opens the inspector. Requests to any other origin are blocked, and noted with the page's errors. */
export async function open(url, fragment = '', viewport = { width: 1400, height: 860 }) {
  browser ??= await chromium.launch({ executablePath: programPath('chromium', 'chromium-browser', 'google-chrome') })
  const page = await browser.newPage({ viewport })
  onTestFinished(() => page.close())
  const faults = []
  page.on('pageerror', (error) => faults.push(error.message)).on('dialog', () => faults.push('dialog'))
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()))
  await page.route(
    ({ origin }) => origin !== url,
    (request) => faults.push(request.request().url()) && request.abort(),
  )
  await page.goto(`${url}/_scopes${fragment}`)
  await page.waitForSelector('#details h2')
  const texts = (selector) => page.locator(selector).allTextContents()
  const names = async (selector = '.service') => (await texts(`${selector} > .name`)).sort()
  return {
    page,
    faults,
    texts,
    names,
    box: (name) => page.locator('#graph [role=button]').filter({ has: page.getByText(name, { exact: true }) }),
    arrows: async (selector = '') => (await texts(`.edge${selector}`)).sort(),
    view: async () => ({ title: (await texts('#details h2'))[0], open: await names('.open') }),
    fragment: () => page.evaluate(() => location.hash),
    flaws: () => page.evaluate(findFlaws),
    hiddenArrows: () => page.evaluate(findHiddenArrows),
    scrolls: () => page.locator('#canvas').evaluate((canvas) => canvas.scrollHeight > canvas.clientHeight),
  }
}
