// Sends the same requests to the blog before and after its move, each time on empty tables, and compares the answers.
import assert from 'node:assert/strict'
import { JwtService } from '@nestjs/jwt'
import { DataSource } from 'typeorm'
import { createApp as createMoved } from './app.js'
import { createApp as createOriginal } from './before.js'
import { Article, User } from './entities.js'

const SECRET = 'a secret for this test'
const sign = (claims, secret = SECRET) => new JwtService({ secret }).sign(claims)
const [ada, bob] = [sign({ sub: 1 }), sign({ sub: 2 })]
const STRANGERS = {
  'no token': undefined,
  'a token with another secret': sign({ sub: 1 }, 'another secret'),
  'an expired token': sign({ sub: 1, exp: 1 }),
  'a token of an unknown user': sign({ sub: 9 }),
  'a token with no user': sign({}),
}

const REQUESTS = [
  ['a new article', 201, 'POST', '', ada, { title: 'Tea' }],
  ['its author reads it', 200, 'GET', '/1', ada],
  ['another user reads it', 200, 'GET', '/1', bob],
  ...Object.entries(STRANGERS).flatMap(([who, token]) => [
    [`${who} reads`, 200, 'GET', '/1', token],
    [`${who} writes`, 401, 'POST', '', token, { title: 'Spam' }],
  ]),
  ['the guard comes before validation', 401, 'POST', '', undefined, {}],
  ['an empty title', 400, 'POST', '', ada, { title: '' }],
  ['an id that is no number', 400, 'GET', '/tea', ada],
  ['fields that are not listed', 201, 'POST', '', bob, { title: 'Milk', id: 1 }],
  ['a trailing slash', 200, 'GET', '/2/', bob],
  ['an error of the database', 500, 'POST', '', bob, { title: 'Tea' }],
  ['another user removes it', 403, 'DELETE', '/1', bob],
  ['its author removes it', 204, 'DELETE', '/1', ada],
  ['it is gone', 404, 'GET', '/1', ada],
]

const db = new DataSource({ type: 'postgres', url: process.env.DATABASE_URL, entities: [User, Article] })
await db.initialize()

async function visit(origin) {
  await db.synchronize(true)
  await db.manager.save(User, [{ name: 'Ada' }, { name: 'Bob' }])
  const answers = {}
  for (const [name, status, method, path, token, json] of REQUESTS) {
    const response = await fetch(`${origin}/api/articles${path}`, {
      method,
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(json && { 'content-type': 'application/json' }),
      },
      body: JSON.stringify(json),
    })
    const text = await response.text()
    assert.equal(response.status, status, `${name}: ${text}`)
    // The two validators word their messages differently.
    const body = text && { ...JSON.parse(text), ...(status === 400 && { message: undefined }) }
    answers[name] = { body, cacheControl: response.headers.get('cache-control') }
  }
  const { paths } = await (await fetch(`${origin}/docs-json`)).json()
  const documented = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { tags, security }]) => JSON.stringify([method, path, tags, security])),
  )
  return { answers, documented: documented.sort(), stored: await db.manager.find(Article) }
}

const original = await createOriginal(SECRET)
await original.listen(0, '127.0.0.1')
const before = await visit(await original.getUrl())
await original.close()

const moved = await createMoved(SECRET)
const warnings = []
moved.log.warn = (...entry) => warnings.push(entry)
const after = await visit(await moved.listen({ port: 0, host: '127.0.0.1' }))
await moved.close()
await db.destroy()

assert.deepEqual(after, before)
assert.deepEqual(
  { documented: after.documented.length, stored: after.stored.map(({ title }) => title), warnings },
  { documented: 3, stored: ['Milk'], warnings: [] },
)
