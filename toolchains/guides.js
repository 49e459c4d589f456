// Follows the README and the guides as a reader would: in a fresh folder, with the code just as the page has it.
import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../scripts/run.js'
import { INSTALL, scratchFolder, sh, withServer } from './support.js'

/** A page's code blocks, by what their fence says after the language, or else by the language. */
function blocksOf(page) {
  const blocks = readFileSync(join(root, page), 'utf8').matchAll(/^```(\w+)(?: (\S+))?\n(.*?)^```/gms)
  return Object.fromEntries([...blocks].map(([, language, name, code]) => [name ?? language, code]))
}

function saveFiles(blocks, folder) {
  for (const [name, code] of Object.entries(blocks)) if (name.includes('.')) writeFileSync(join(folder, name), code)
}

async function tutorial(tarball) {
  const [blocks, folder] = [blocksOf('docs/tutorial.md'), scratchFolder()]
  sh(`set -e\n${blocks.setup.replace('fastify-scopes', `"${tarball}"`)}`, folder)
  saveFiles(blocks, folder)
  assert.match(sh('npx tsx server.ts', folder, { status: 1 }), /API_KEY is not set.*onRequest hook/s)
  const server = [process.execPath, '--import', 'tsx', 'server.ts']
  await withServer(server, folder, { API_KEY: 'secret' }, async (port) => {
    const headers = { 'x-api-key': 'secret', 'content-type': 'application/json' }
    await fetch(`http://localhost:${port}/notes`, { method: 'POST', headers, body: '["tea"]' })
    assert.deepEqual(await (await fetch(`http://localhost:${port}/notes`, { headers })).json(), ['tea'])
  })
  assert.match(sh(`set -e\n${blocks.check}`, folder), /pass 2/)
  console.log('ok  the tutorial')
}

function readme(tarball) {
  const folder = scratchFolder()
  sh(`npm init -y && ${INSTALL} fastify "${tarball}" typescript tsx @types/node`, folder)
  writeFileSync(join(folder, 'orders.mts'), blocksOf('README.md').ts)
  for (const command of ['npx tsx orders.mts', 'npx tsc --init && npx tsc && node orders.mjs']) {
    assert.match(sh(command, folder, { env: { NO_COLOR: '1' } }), /COMMIT\n201\n$/)
    console.log(`ok  the README's TypeScript, by ${command}`)
  }
}

/** The application must answer alike before and after the move. */
function migration(tarball, page, packages, compile) {
  const folder = scratchFolder()
  sh(`npm init -y && npm pkg set type=module && ${INSTALL} fastify "${tarball}" ${packages}`, folder)
  saveFiles(blocksOf(page), folder)
  cpSync(join(root, 'toolchains/visit.js'), join(folder, 'visit.js'))
  if (compile !== undefined) sh(compile, folder)
  const [before, after] = ['before', 'after'].map((name) => sh(`node visit.js ./${name}.js`, folder))
  assert.match(before, /^401\n200 {"name":"Ada"}\n/)
  assert.equal(after, before)
  console.log(`ok  ${page}`)
}

export async function followGuides(tarball) {
  readme(tarball)
  await tutorial(tarball)
  migration(tarball, 'docs/from-awilix.md', '@fastify/awilix@8 awilix')
  migration(
    tarball,
    'docs/from-nestjs.md',
    '@nestjs/common@11 @nestjs/core@11 @nestjs/platform-fastify@11 typescript @types/node',
    'npx tsc before.ts after.ts --module nodenext --target es2023 --types node --skipLibCheck --experimentalDecorators --emitDecoratorMetadata',
  )
}
