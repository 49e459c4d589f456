// npm run bench [-- behaviour job http orders reads first scale] [--rounds 5] [--only text] [--against folder] [--chart].
// The method is in docs/performance.md.
import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { chart } from './chart.js'
import { canPin, measure, measureTogether } from './measures/processes.js'
import { median } from './measures/timing.js'

const OURS = 'fastify-scopes'
const PEERS = ['inferdi', 'inversify', 'typed-inject', 'tsyringe', 'awilix']
const GRAPHS = ['shop', 'fifty', 'transaction']

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    chart: { type: 'boolean' },
    only: { type: 'string', default: '' },
    against: { type: 'string' },
  },
})
const figure = (value) => (value >= 20 ? Math.round(value).toLocaleString('en') : value.toFixed(2))
const spread = (values) => `${figure(median(values))} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`
const row = (...cells) => console.log(`| ${cells.join(' | ')} |`)

function table(...headings) {
  console.log()
  row(...headings)
  row(...headings.map(() => '---'))
}

async function rounds(run) {
  const results = []
  while (results.length < Number(options.rounds)) results.push(await run(results.length))
  return results
}

/** Prints the second result of each round, and its ratio to the first. Gives the median ratio. */
function compare(labels, results) {
  const column = (read) => spread(results.map(read))
  const earlier = results[0].length > 2 ? [`other checkout: ${column(([base, , other]) => other / base)}`] : []
  row(
    ...labels,
    column(([base]) => base),
    column(([, ours]) => ours),
    column(([base, ours]) => ours / base),
    ...earlier,
  )
  return median(results.map(([base, ours]) => ours / base))
}

/** Runs the contenders together, each round with another one starting first. Gives the results in the order given. */
const together = (contenders, run) =>
  rounds(async (round) => {
    const turn = round % contenders.length
    const results = await run([...contenders.slice(turn), ...contenders.slice(0, turn)])
    return [...results.slice(results.length - turn), ...results.slice(0, results.length - turn)]
  })

/** Races a contender against hand-written code, and against itself in the checkout that `--against` names. */
async function race(labels, contender, run) {
  if (!options.only.split('|').some((text) => labels.join(' ').includes(text))) return undefined
  const earlier =
    options.against && [OURS, 'late-import'].includes(contender) ? [`${contender}@${resolve(options.against)}`] : []
  return compare(labels, await together(['hand', contender, ...earlier], run))
}

async function behaviour() {
  table('Container', 'Success', 'The client leaves', 'handlerTimeout', 'Two missing dependencies')
  for (const name of [OURS, 'awilix', 'nestjs']) row(name, ...(await measure('behaviour', [name])))
}

async function job() {
  table('Graph', 'Contender', 'By hand, ns', 'Contender, ns', 'Ratio')
  const contenders = { shop: ['hand', OURS, ...PEERS], fifty: [OURS, ...PEERS], transaction: [OURS] }
  for (const graph of GRAPHS) {
    const run = (all) =>
      measureTogether(
        'job',
        all.map((one) => [one, graph]),
        { warmUp: 1300 * all.length },
      )
    for (const contender of contenders[graph])
      await race([graph, contender === 'hand' ? 'control' : contender], contender, run)
  }
}

async function http() {
  table('Route', 'Contender', 'By hand, requests', 'Contender, requests', 'Ratio')
  const on =
    (graph, path = '/') =>
    (all) =>
      measure('http', [graph, path, ...all], { core: 1 })
  await race(['shop', 'control'], 'hand', on('shop'))
  const bars = [['Wired by hand', 1]]
  for (const [label, contender] of [
    [OURS, OURS],
    ['@fastify/awilix', 'awilix'],
    ['NestJS on Fastify', 'nestjs'],
  ]) {
    bars.push([label, await race(['shop', label], contender, on('shop'))])
  }
  await race(['shop', `${OURS}, imported after Fastify()`], 'late-import', on('shop'))
  await race(['shop behind hooks', OURS], OURS, on('hooks'))
  await race(['shop behind hooks', `${OURS}, with current`], OURS, on('current'))
  await race(['fifty', OURS], OURS, on('fifty'))
  await race(['transaction', `${OURS}, onCommit`], OURS, on('transaction'))
  await race(['transaction', `${OURS}, toResource`], OURS, on('resource'))
  await race(['no service', `${OURS}, beside an onCommit`], OURS, on('transaction', '/plain'))
  if (!options.chart || options.only) return
  const svg = chart('HTTP requests per CPU-second, as a share of hand-wired Fastify', bars, OURS)
  writeFileSync(new URL('../docs/images/throughput.svg', import.meta.url), svg)
}

async function onPostgres(route, unit, wirings) {
  table('Wiring', `${unit} per CPU-second`, 'Ratio', 'Median, ms', 'p99, ms')
  const results = await together(Object.keys(wirings), (all) => measure('orders', [route, ...all], { core: 1 }))
  Object.values(wirings).forEach((label, index) => {
    const column = (name) => spread(results.map((round) => round[index][name]))
    const ratio = spread(results.map((round) => round[index].rate / round[0].rate))
    row(label, column('rate'), ratio, column('median'), column('p99'))
  })
}

const orders = () =>
  onPostgres('order', 'Orders', {
    hand: 'By hand',
    [OURS]: OURS,
    pipeline: `${OURS}, pipeline`,
    awilix: '@fastify/awilix',
  })

const reads = () => onPostgres('read', 'Reads', { hand: 'pool.query', [OURS]: `${OURS}, transaction: false` })

async function first() {
  table('Services', 'Library', 'First request, ms', 'Slowest of the next 2,000, ms')
  for (const count of [200, 1000]) {
    for (const checkout of options.against ? [[], [resolve(options.against)]] : [[]]) {
      const results = await rounds(() => measure('first-request', [count, ...checkout]))
      const column = (name) => spread(results.map((result) => result[name]))
      row(figure(count), checkout.length > 0 ? 'other checkout' : OURS, column('first'), column('slowest'))
    }
  }
}

async function scale() {
  const flags = ['--expose-gc']
  const field = (pairs, name, unit = 1) => pairs.map((pair) => pair.map((result) => result[name] / unit))
  table('Measure', 'Small', 'Large', 'Ratio')
  const crowded = await rounds(() =>
    measureTogether('crowded', [[100], [10_000]], { flags: [...flags, '--min-semi-space-size=16'], warmUp: 12_000 }),
  )
  compare(['A request among 100 and 10,000 bindings, ns'], field(crowded, 'time'))
  compare(['The same, bytes allocated'], field(crowded, 'bytes'))
  for (const shape of ['modules', 'named', 'append', 'decorate', 'when']) {
    const boot = (count) => measure('boot', [shape, count], { flags })
    const boots = await rounds(async () => [await boot(1000), await boot(10_000)])
    compare([`Boot of 1,000 and 10,000 bindings (${shape}), ms`], field(boots, 'time'))
    if (shape === 'modules') compare(['The same, MB retained'], field(boots, 'bytes', 1e6))
  }
  table('Measure', 'Result')
  for (const graph of GRAPHS)
    row(
      `Bytes that an open scope holds beyond its instances: ${graph}`,
      spread(await rounds(() => measure('held', [graph], { flags }))),
    )
  row('Seconds to type-check 1,000 bindings', spread(await rounds(() => measure('types', []))))
}

const PARTS = { behaviour, job, http, orders, reads, first, scale }
const parts = positionals.length > 0 ? positionals : Object.keys(PARTS)
if (!parts.every((part) => Object.hasOwn(PARTS, part)) || !/^[1-9]\d?$/.test(options.rounds)) {
  console.error(
    'Usage: npm run bench -- [behaviour] [job] [http] [orders] [reads] [first] [scale] [--rounds 1 to 99] [--only text] [--against folder] [--chart]',
  )
  process.exit(2)
}
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Median (lowest–highest) of ${options.rounds} rounds.`,
)
if (!canPin)
  console.log('Processes cannot be pinned to cores here (no taskset, or one core), so the HTTP figures will vary more.')
for (const part of parts) await PARTS[part]()
