// Prints the seconds that tsc takes to check an application of 1,000 bindings in one module.
import { execFileSync } from 'node:child_process'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const folder = new URL('../../.scratch/types/', import.meta.url)
const indices = Array.from({ length: 1000 }, (_, index) => index)
const depsOf = (index) => [index - 1, index >> 1].filter((dep) => dep >= 0 && dep < index).map((dep) => `S${dep}`)

const classes = indices.map((index) => {
  const parameters = depsOf(index).map((dep, position) => `readonly d${position}: ${dep}`)
  return `class S${index} { static inject = [${depsOf(index)}] as const; id${index} = 0; constructor(${parameters}) {} }`
})
const binds = indices.map((index) => {
  const sources = [
    '',
    `.toSelf([${depsOf(index)}])`,
    `.toFactory([${depsOf(index)}], (...deps) => new S${index}(...deps))`,
  ]
  return `bind(S${index})${sources[index % 3]}.perRequest().onDestroy((one) => one.id${index}),`
})
const compilerOptions = {
  strict: true,
  noEmit: true,
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  skipLibCheck: true,
}

mkdirSync(folder, { recursive: true })
writeFileSync(new URL('tsconfig.json', folder), JSON.stringify({ compilerOptions }))
const lines = [
  "import { bind, defineModule } from 'fastify-scopes'",
  ...classes,
  "defineModule({ name: 'app', binds: [",
  ...binds,
  '] })',
]
writeFileSync(new URL('app.ts', folder), lines.join('\n'))
const start = performance.now()
execFileSync(process.execPath, [fileURLToPath(new URL('../../node_modules/typescript/bin/tsc', import.meta.url))], {
  cwd: folder,
  stdio: ['ignore', 2, 2],
})
console.log((performance.now() - start) / 1000)
rmSync(folder, { recursive: true })
