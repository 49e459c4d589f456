// npm run test:fastify [-- part of a file's name]: runs the installed Fastify's own tests alone, with the plugin on
// every instance, and with a commit in every request. A test that passes alone must pass in both other runs, or stand
// in differences.js.
import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { DIFFERENCES } from './differences.js'

const here = (file) => new URL(file, import.meta.url)
const fastify = fileURLToPath(here('node_modules/fastify'))
const only = process.argv[2] ?? ''
// These test Fastify's repository, its bundling and its types, and one of them calls GitHub.
const files = readdirSync(`${fastify}/test`, { recursive: true })
  .filter(
    (file) => /\.test\.m?js$/.test(file) && !/^(scripts|build|bundler|types)[\\/]/.test(file) && file.includes(only),
  )
  .sort()

const WITH_PLUGIN = ['--import', here('with-plugin.js').href]
const RUNS = { alone: [[], {}], plugin: [WITH_PLUGIN, {}], commit: [WITH_PLUGIN, { COMMIT: '1' }] }

function resultsOf(file, run) {
  const [flags, env] = RUNS[run]
  const args = ['--import', here('loopback-only.js').href, ...flags, '--test-reporter', here('reporter.js').href]
  const options = { cwd: fastify, env: { ...process.env, ...env }, timeout: 60_000, maxBuffer: 1 << 28 }
  return new Promise((resolve) =>
    execFile(process.execPath, [...args, `test/${file}`], options, (_error, stdout) => {
      const results = new Map()
      for (const [, line] of stdout.matchAll(/^@@(.*)$/gm)) {
        const result = JSON.parse(line)
        let name = `${file} > ${result.name}`
        while (results.has(name)) name += ' (again)'
        results.set(name, result)
      }
      resolve(results)
    }),
  )
}

const passed = { alone: 0, plugin: 0, commit: 0 }
const unexplained = []
const used = new Set()

async function compare(file) {
  const expected = [...(await resultsOf(file, 'alone'))].filter(([, result]) => result.passed).map(([name]) => name)
  passed.alone += expected.length
  for (const run of ['plugin', 'commit']) {
    const results = await resultsOf(file, run)
    for (const name of expected) {
      const result = results.get(name)
      const known = DIFFERENCES.filter(({ runs }) => runs.includes(run)).flatMap(({ tests }) => tests)
      if (result?.passed) passed[run]++
      else if (known.includes(name)) used.add(name)
      else
        unexplained.push(
          `${run}: ${name}\n    ${(result?.error ?? 'It did not finish').slice(0, 500).replaceAll('\n', '\n    ')}`,
        )
    }
  }
}

const queue = [...files]
const work = async () => {
  while (queue.length > 0) await compare(queue.shift())
}
await Promise.all(Array.from({ length: availableParallelism() }, work))

const stale = only ? [] : DIFFERENCES.flatMap(({ tests }) => tests).filter((name) => !used.has(name))
for (const line of unexplained) console.log(line)
for (const name of stale) console.log(`Listed as a difference, but is none: ${name}`)
console.log(
  `Of ${passed.alone} tests that pass alone, ${passed.plugin} pass with the plugin and ${passed.commit} with a commit.`,
)
console.log(`${used.size} differ for a listed reason, and ${unexplained.length} results have none.`)
process.exitCode = passed.alone === 0 || unexplained.length + stale.length > 0 ? 1 : 0
