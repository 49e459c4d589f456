// Follows the README and the guides as a reader would: in a fresh folder, with the code just as the page has it.
import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/run.js'
import { startPostgres } from '../../scripts/servers.js'
import { INSTALL, scratchFolder, sh, withServer } from './support.js'

/** A page's code blocks, by what their fence says after the language, or else by the language. */
function blocksOf(page) {
  const blocks = readFileSync(join(root, page), 'utf8').matchAll(/^```(\w+)(?: (\S+))?\n(.*?)^```/gms)
  return Object.fromEntries([...blocks].map(([, language, name, code]) => [name ?? language, code]))
}

function saveFiles(blocks, folder) {
  for (const [name, code] of Object.entries(blocks)) if (name.includes('.')) writeFileSync(join(folder, name), code)
}

/** The pages install from a clone, which run.js tries once. The tarball is quicker. */
const fromTarball = (commands, tarball) => commands.replace('git+file:///path/to/fastify-scopes', `"${tarball}"`)

async function tutorial(tarball) {
  const [blocks, folder] = [blocksOf('docs/tutorial.md'), scratchFolder()]
  sh(`set -e\n${fromTarball(blocks.setup, tarball)}`, folder)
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

async function readme(tarball) {
  const [blocks, folder] = [blocksOf('README.md'), scratchFolder()]
  const commands = fromTarball(blocks.seats, tarball).trim().split('\n')
  const start = commands.pop()
  sh(`set -e\nnpm init -y\n${commands.join('\n')}`, folder)
  saveFiles(blocks, folder)
  const bookTwice = async (port) => {
    const book = () => fetch(`http://localhost:${port}/seats/a1`, { method: 'POST' })
    const [first, second] = [await book(), await book()]
    assert.deepEqual([first.status, await first.json()], [200, { booked: 'a1' }])
    assert.deepEqual([second.status, (await second.json()).code], [500, '23505'])
  }
  await withServer(['sh', '-c', `exec ${start}`], folder, {}, bookTwice, { asGroup: true })
  sh(`${INSTALL} typescript @types/node && npx tsc --init && npx tsc --noEmit`, folder)
  console.log("ok  the README's first example")
}

/** A project that has a guide's files, beside those of migrations/`name`. */
function migration(name, tarball, packages) {
  const folder = scratchFolder()
  sh(`npm init -y && ${INSTALL} fastify "${tarball}" typescript @types/node ${packages.join(' ')}`, folder)
  cpSync(join(root, 'test/toolchains/migrations', name), folder, { recursive: true })
  saveFiles(blocksOf(`docs/from-${name}.md`), folder)
  return folder
}

export function fromAwilix(tarball) {
  const folder = migration('awilix', tarball, ['@fastify/awilix@8', 'awilix'])
  sh('npm pkg set type=module && npx tsc', folder)
  const [before, after] = ['before', 'after'].map((name) => sh(`node visit.js ./${name}.js`, folder))
  assert.equal(before, '401\n200 {"name":"Ada"}\ndatabase closed\n')
  assert.equal(after, before)
  assert.equal(sh('node whole-cradle.js', folder), 'Hello, Ada\ndatabase closed\n')
  console.log('ok  docs/from-awilix.md')
}

/** The project is CommonJS, as NestJS makes it. */
export async function fromNestjs(tarball) {
  const nest = ['common', 'core', 'platform-express', 'typeorm', 'jwt', 'swagger'].map((name) => `@nestjs/${name}@11`)
  const folder = migration('nestjs', tarball, [
    ...nest,
    'class-validator class-transformer typeorm@1 pg @types/pg',
    '@fastify/jwt @fastify/swagger typebox',
  ])
  const database = blocksOf('docs/integrations/typeorm.md').ts.replace('entities: [Note]', 'entities: [User, Article]')
  writeFileSync(join(folder, 'database.ts'), `import { Article, User } from './entities.js'\n${database}`)
  sh('npx tsc && node errors.mjs', folder)
  const cleanUps = []
  try {
    const { url } = await startPostgres((cleanUp) => cleanUps.unshift(cleanUp))
    assert.equal(sh('node visit.mjs', folder, { env: { DATABASE_URL: url } }), '')
  } finally {
    for (const cleanUp of cleanUps) await cleanUp()
  }
  console.log('ok  docs/from-nestjs.md')
}

export async function followGuides(tarball) {
  await readme(tarball)
  await tutorial(tarball)
  fromAwilix(tarball)
  await fromNestjs(tarball)
}
