// npm run bench [-- job http scale] [--rounds 5] [--chart]. The method is in docs/performance.md.
import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { chart } from './chart.js'
import { canPin, measure, measureTogether } from './measures/processes.js'
import { median } from './measures/timing.js'

const OURS = 'fastify-scopes'
const PEERS = ['inversify', 'typed-inject', 'tsyringe', 'awilix']
const BASELINES = { hand: 'hand-wired', bare: 'no hooks', 'hand-behind-hook': 'hand-wired, same hook' }
const GRAPHS = ['shop', 'fifty', 'transaction']

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, chart: { type: 'boolean' } },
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

/** Prints the second of each pair, and its ratio to the first. Gives the median ratio. */
function compare(labels, pairs) {
  const ratios = pairs.map(([base, other]) => other / base)
  row(...labels, spread(pairs.map(([base]) => base)), spread(pairs.map(([, other]) => other)), spread(ratios))
  return median(ratios)
}

async function job() {
  table('Graph', 'Contender', 'By hand, ns', 'Contender, ns', 'Ratio')
  for (const graph of GRAPHS) {
    for (const contender of graph === 'transaction'
      ? [OURS]
      : [...(graph === 'shop' ? ['hand'] : []), OURS, ...PEERS]) {
      const pair = ['hand', contender].map((one) => [one, graph])
      compare(
        [graph, contender === 'hand' ? 'control' : contender],
        await rounds(() => measureTogether('job', pair, { warmUp: 2500 })),
      )
    }
  }
}

async function http() {
  table('Graph', 'Contender', 'Baseline', 'Baseline, requests', 'Contender, requests', 'Ratio')
  const race = async (label, contender, graph, baseline = 'hand', path = '/') => {
    const pairs = await rounds(async (round) => {
      // The two take turns at starting first.
      const order = (pair) => (round % 2 === 0 ? pair : pair.toReversed())
      return order(await measure('http', [graph, path, ...order([baseline, contender])], { core: 1 }))
    })
    return [label, compare([path === '/' ? graph : 'no service', label, BASELINES[baseline]], pairs)]
  }
  await race('control', 'hand', 'shop')
  const bars = [
    await race(OURS, OURS, 'shop'),
    await race('@fastify/awilix', 'awilix', 'shop'),
    await race('NestJS on Fastify', 'nestjs', 'shop'),
  ]
  await race(OURS, OURS, 'fifty')
  await race(OURS, OURS, 'transaction')
  await race(OURS, OURS, 'shop', 'bare')
  await race(OURS, OURS, 'shop', 'bare', '/plain')
  await race(`${OURS}, with commits`, OURS, 'transaction', 'bare', '/plain')
  for (const path of ['/', '/plain'])
    await race(`${OURS}, behind a hook`, 'behind-hook', 'shop', 'hand-behind-hook', path)
  if (!options.chart) return
  const svg = chart(
    'HTTP requests per CPU-second, as a share of hand-wired Fastify',
    [['Wired by hand', 1], ...bars],
    OURS,
  )
  writeFileSync(new URL('../docs/images/throughput.svg', import.meta.url), svg)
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
  const boots = await rounds(async () => [
    await measure('boot', [1000], { flags }),
    await measure('boot', [10_000], { flags }),
  ])
  compare(['Boot of 1,000 and 10,000 bindings, ms'], field(boots, 'time'))
  compare(['The same, MB retained'], field(boots, 'bytes', 1e6))
  table('Measure', 'Result')
  for (const graph of GRAPHS)
    row(
      `Bytes that an open scope holds beyond its instances: ${graph}`,
      spread(await rounds(() => measure('held', [graph], { flags }))),
    )
  row('Seconds to type-check 1,000 bindings', spread(await rounds(() => measure('types', []))))
}

const PARTS = { job, http, scale }
const parts = positionals.length > 0 ? positionals : Object.keys(PARTS)
if (!parts.every((part) => Object.hasOwn(PARTS, part)) || !/^[1-9]\d?$/.test(options.rounds)) {
  console.error('Usage: npm run bench -- [job] [http] [scale] [--rounds 1 to 99] [--chart]')
  process.exit(2)
}
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Median (lowest–highest) of ${options.rounds} rounds.`,
)
if (!canPin)
  console.log('Processes cannot be pinned to cores here (no taskset, or one core), so the HTTP figures will vary more.')
for (const part of parts) await PARTS[part]()
