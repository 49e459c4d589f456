import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { bind, decorate, defineModule, token } from 'fastify-scopes'
import { bindTransaction } from 'fastify-scopes/postgres'
import { expect, it } from 'vitest'
import { serve } from '../support/http.js'

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url))

it.each(['mermaid', 'dot'])('draws handlers in %s, and one box each for a transaction and its pool', (format) => {
  const args = [pathOf('../../dist/inspect/cli.js'), 'graph', pathOf('fixtures/transaction.js'), '--format', format]
  const text = execFileSync(process.execPath, args, { encoding: 'utf8' })
  const names = new Map(
    [...text.matchAll(/(b\d+) ?\[(?:label=)?"(.*?)(?:<br>|\\n)/g)].map(([, id, name]) => [id, name]),
  )
  const arrows = [...text.matchAll(/(b\d+) .*> (b\d+)/g)].map(([, from, to]) => `${names.get(from)} > ${names.get(to)}`)
  expect({ boxes: [...names.values()].sort(), arrows: arrows.sort() }).toEqual({
    boxes: ['Orders', 'Orders.create', 'Pool', 'Transaction', 'onStart'],
    arrows: ['Orders.create > Orders', 'Orders.create > Transaction', 'Transaction > Pool', 'onStart > Pool'],
  })
})

it('marks as parts only what bindTransaction adds, with two transactions on a decorated pool of another module', async () => {
  const [Pool, Reads, Writes, Door, Open] = ['Pool', 'Reads', 'Writes', 'Door', 'Door (open)'].map(token)
  const pool = bind(Pool).toFactory([], () => ({ connect() {}, on() {} }))
  const pools = defineModule({
    name: 'pools',
    binds: [pool.singleton(), decorate(Pool).toFactory([Pool], (inner) => inner)],
    exports: [Pool],
  })
  const { app } = await serve({
    module: { imports: [pools] },
    binds: [
      bindTransaction(Reads, Pool),
      bindTransaction(Writes, Pool),
      bind(Open).toValue(true),
      bind(Door).toFactory([Open], () => ({})),
    ],
  })
  const { bindings } = app.container.describe()
  const whole = bindings.filter(({ partOf }) => partOf === undefined)
  expect(whole.map(({ name }) => name).sort()).toEqual([
    'Door',
    'Door (open)',
    'Pool',
    'Pool (decorator)',
    'Reads',
    'Unit',
    'Writes',
  ])
  expect(whole.map(({ id }) => id)).toEqual(expect.arrayContaining(bindings.flatMap(({ partOf }) => partOf ?? [])))
})
