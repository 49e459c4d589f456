// Installs the packed library outside the checkout, and runs a small consumer under each toolchain.
import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { root } from '../../scripts/run.js'
import { runDeployments } from './deployments.js'
import { followGuides } from './guides.js'
import { INSTALL, scratchFolder, sh, withServer } from './support.js'

const folder = scratchFolder()
sh(`npm pack --pack-destination "${folder}"`, root)
const { name, version } = JSON.parse(readFileSync(join(root, 'package.json')))
const tarball = join(folder, `${name}-${version}.tgz`)

sh(`npx publint --strict "${tarball}" && npx attw "${tarball}"`, root)
console.log('ok  publint and attw')

const [, quickStart] = /```js\n(.*?)```/s.exec(readFileSync(join(root, 'README.md'), 'utf8'))
const asCommonJs = quickStart.replace(/^import (.*) from ('.*')$/gm, 'const $1 = require($2)')
for (const [source, spec] of [
  ['a tarball', tarball],
  ['a git URL', `git+${pathToFileURL(root)}`],
]) {
  const project = scratchFolder()
  sh(`npm init -y && ${INSTALL} fastify "${spec}"`, project)
  for (const [file, code] of [
    ['server.mjs', quickStart],
    ['server.cjs', asCommonJs],
  ]) {
    writeFileSync(join(project, file), code)
    await withServer([process.execPath, file], project, {}, async (port) => {
      assert.deepEqual(await (await fetch(`http://localhost:${port}/hello/Ada`)).json(), { greeting: 'Hello, Ada' })
    })
    console.log(`ok  the quick start as ${file}, from ${source}`)
  }
  assert.match(sh('npx --no-install fastify-scopes --help', project), /^Usage/)
}

await followGuides(tarball)

const stopped = await withServer(['npm', 'start', '--silent'], root, { DATA_DIR: 'memory://' }, async (port) => {
  assert.equal((await fetch(`http://localhost:${port}/health`)).status, 200)
})
assert.equal(stopped, 0)
console.log('ok  npm start, and a clean stop on SIGTERM to npm')

cpSync(join(root, 'test/toolchains/consumer'), folder, { recursive: true })
sh(`npm ci --no-audit --no-fund && ${INSTALL} --no-save "${tarball}"`, folder)

const node = `"${process.execPath}"`
const bin = (path) => `${node} node_modules/${path}`
const node24 = process.env.NODE_24 ?? (Number.parseInt(process.versions.node, 10) >= 24 ? node : undefined)
const tsc = (compiler, style, file) =>
  `${bin(`${compiler}/bin/tsc`)} -p tsconfig.${style}.json && ${node} out/${file}.js`
const tsx = (style, file) => `${bin('tsx/dist/cli.mjs')} --tsconfig tsconfig.${style}.json ${file}.ts`
// Fastify is CommonJS, so an ES bundle of it needs `require`.
const banner = `--banner:js="import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"`
const esbuild = (style, file) =>
  `node_modules/.bin/esbuild ${file}.ts --tsconfig=tsconfig.${style}.json --bundle --minify --platform=node --format=esm --target=node20 ${banner} --outfile=out/bundle.js && ${node} out/bundle.js`

const WORKS = /served and disposed/
const EXPLAINS = /FST_SCOPES_UNDECLARED.*emitted no type metadata.*static inject = \[A, B\] as const/s
const REPORTS = /FST_SCOPES_MISSING.*Mailer/
const CASES = [
  ...['typescript', 'typescript7'].flatMap((compiler) => [
    [`${compiler}, legacy decorators with metadata`, tsc(compiler, 'legacy', 'typed'), WORKS],
    [`${compiler}, standard decorators`, tsc(compiler, 'standard', 'listed'), WORKS],
    [`${compiler}, standard decorators and no list`, `${node} out/typed.js`, EXPLAINS],
  ]),
  ['SWC', `${node} swc.js && ${node} out/typed.js`, WORKS],
  ['Vitest', `${bin('vitest/vitest.mjs')} run --reporter=verbose consumer.check.ts`, WORKS],
  ...['ts-jest', 'babel-jest'].map((tool) => [
    `Jest with ${tool}`,
    `${bin('jest/bin/jest.js')} --config jest/jest.config.js --selectProjects ${tool}`,
    /Tests: +1 passed/,
  ]),
  ['what is left of the real @nestjs/common', tsc('typescript7', 'nestjs', 'nestjs'), /each leftover is reported/],
  [
    // Declarations are checked too. Those of pg's own parser need a later compiler, and no others may fail.
    'TypeScript 5.4, on all three entries',
    `${bin('typescript5.4/bin/tsc')} -p tsconfig.oldest.json; ${node} out/listed.js`,
    /^(node_modules\/pg-protocol\/.*\n)*served and disposed\n$/,
  ],
  ["an import loads neither the inspector's page nor the command", `${node} ordinary-import.js`, /loaded on demand/],
  [
    'a wiring mistake under fastify-cli',
    `${bin('fastify-cli/cli.js')} start miswired.js --port 0 --address 127.0.0.1`,
    REPORTS,
  ],
  ...Object.entries({ tsx, 'a minified esbuild bundle': esbuild }).flatMap(([tool, command]) => [
    [`${tool}, legacy decorators`, command('legacy', 'listed'), WORKS],
    [`${tool}, standard decorators`, command('standard', 'listed'), WORKS],
    [`${tool}, no list`, command('legacy', 'typed'), EXPLAINS],
  ]),
  ['Node 24 running .ts', `${node24} erasable.ts`, WORKS],
  [
    'the command on .ts, under Node 24',
    `${node24} node_modules/.bin/fastify-scopes check erasable.ts`,
    /No wiring problems/,
  ],
  [
    'the command on .ts, through tsx',
    `NODE_OPTIONS="--import tsx" ${bin('.bin/fastify-scopes')} check listed.ts`,
    /No wiring problems/,
  ],
]
for (const [label, command, expected] of CASES) {
  if (node24 === undefined && label.includes('Node 24')) {
    console.log(`skipped  ${label}: set NODE_24 to its path`)
    continue
  }
  assert.match(sh(command, folder, { status: [EXPLAINS, REPORTS].includes(expected) ? 1 : 0 }), expected, label)
  console.log(`ok  ${label}`)
}

await runDeployments(folder)
