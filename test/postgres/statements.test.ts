import fc from 'fast-check'
import { Transaction } from 'fastify-scopes/postgres'
import pg from 'pg'
import { describe, expect, it } from 'vitest'
import { add, FAILED, ok, outcomeOf, serve, sharedServer } from './support.js'

const server = sharedServer()

const ENDINGS = [
  'commit',
  ' End Work;',
  'ABORT',
  'rollback transaction',
  'commit and chain',
  'ROLLBACK AND CHAIN',
  'commit/**/and no chain',
  "prepare transaction 'x'",
  'prepare transaction $$x$$',
  "commit prepared 'x'",
  'begin',
  'start transaction read only',
  '-- a comment\rcommit',
  '/* /* nested */ ; */ commit',
  ';;commit',
  'select 1; commit; begin',
  "insert into notes values ('x');end",
  "select ';', $a$ $$ ' $a$, E'\\''; commit",
  "select 'a\\'; commit --'",
  "select E'a'\n'\\''; commit --'",
  'select 1 as "a\'"; commit',
  'select 1 as a$$; commit; select 1 as b$$',
  'create function f() returns int language sql begin atomic select case when true then 1 end; end; commit',
  'select begin atomic from (select 1 as begin) t; commit',
]

it('refuses each spelling that would end the transaction, and fails the work', async () => {
  const forms = [(text) => text, (text) => ({ text, name: 'named' }), (text) => new pg.Query(text)]
  const { result } = await serve(server, async (tx, { query }) => {
    await add(tx, 'lost')
    await new Promise((resolve) => tx.query(forms[query.form](ENDINGS[query.index]), resolve))
    return 'ok'
  })
  for (const [index, text] of ENDINGS.entries()) {
    for (const form of forms.keys())
      expect([text, await result(`/?index=${index}&form=${form}`)]).toEqual([text, FAILED])
  }
})

it('sends statements that only look like those', async () => {
  const { result } = await serve(server, async (tx) => {
    for (const text of [
      "select '; commit', $$; end$$, $x$ $$; abort $x$, E'\\'; commit' as \"; rollback\" -- ; commit",
      '/* ; commit /* */ ; end */ select case when true then 1 end',
      'do $$ begin perform 1; end $$;',
      'create function f() returns int language sql begin atomic select 1; select case when true then 1 end; end',
      "savepoint mine; insert into notes values ('undone'); rollback work to savepoint mine; release mine",
      'set constraints all deferred',
      '',
    ])
      await tx.query(text)
    return add(tx, 'kept').then(() => 'ok')
  })
  expect(await result()).toEqual(ok('kept'))
})

it('agrees with PostgreSQL on whether a random text commits', async () => {
  const { app, stored } = await serve(server, undefined)
  const noise = fc.array(fc.constantFrom("'", '"', '\\', '$$', '$a$', '--', '/*', '*/', '\n', ';commit;'), {
    maxLength: 3,
  })
  const quotes = fc.constantFrom(["'", "'"], ["e'", "'"], ['$$', '$$'], ['$a$', '$a$'], ['1 /*', '*/'], ['1 --', '\n'])
  const selects = fc.tuple(quotes, noise).map(([[open, close], parts]) => `select ${open}${parts.join('')}${close}`)
  const texts = fc.array(fc.oneof({ weight: 4, arbitrary: selects }, fc.constant('commit')), { maxLength: 3 })
  const direct = new pg.Client(server.url)
  await direct.connect()
  const seen = { commits: 0, harmless: 0 }
  for (const text of fc.sample(texts, { seed: 18, numRuns: 600 }).map((parts) => parts.join(';'))) {
    await direct.query('begin')
    const answer = await direct.query(text).catch(() => undefined)
    await direct.query('rollback')
    if (answer === undefined) continue
    const commits = [answer].flat().some(({ command }) => command === 'COMMIT')
    seen[commits ? 'commits' : 'harmless']++
    const outcome = await outcomeOf(app.container.runInScope((scope) => scope.resolve(Transaction).query(text)))
    expect([text, outcome]).toEqual([text, commits ? 'FST_SCOPES_FAILED' : 'accepted'])
  }
  await direct.end()
  expect([seen.commits > 50, seen.harmless > 50, await stored()]).toEqual([true, true, []])
})

it('calls the outcome unknown if a statement ends the transaction unseen', async () => {
  const { result } = await serve(server, async (tx) => {
    await tx.query('set local standard_conforming_strings = off')
    await add(tx, 'escaped')
    await tx.query("select 'a\\''; commit --'").catch(() => {})
    return add(tx, 'refused')
  })
  expect(await result()).toEqual({ status: 500, code: 'FST_SCOPES_COMMIT_UNKNOWN', stored: ['escaped'] })
})

describe.each([undefined, false])('with transaction: %s, a connection', (transaction) => {
  async function isReusedAfter(text) {
    const handler = (tx, { query }) => tx.query(query.first ? text : 'select 1').then(() => 'ok')
    const { call, pool } = await serve(server, handler, { pool: { max: 1 }, config: { transaction } })
    let connections = 0
    pool.on('connect', () => connections++)
    expect([(await call('/?first=1')).status, (await call()).status]).toEqual([200, 200])
    return connections === 1
  }

  it.each([
    'set search_path = pg_catalog',
    'SET SESSION ROLE shop',
    'set session characteristics as transaction read only',
    "select set_config('app.tenant', concat('a', true), false)",
    "select set_config('a.b', 'c', true), set_config('a.c', 'c', false)",
    'select pg_try_advisory_lock(1)',
    'listen news',
    'create temp table scratch (n int)',
    'select 1 into temporary scratch',
    'prepare transaction as select 1',
    'deallocate all',
    'declare kept cursor with hold for select 1',
  ])('is closed after %s', async (text) => expect(await isReusedAfter(text)).toBe(false))

  it.each([
    'set local search_path = pg_catalog',
    "select set_config('app.tenant', concat('a', 'b'), true)",
    'select pg_advisory_xact_lock(1)',
    'create temp table scratch (n int) on commit drop',
    "update counter set visits = length('; set role x')",
  ])('is reused after %s', async (text) => expect(await isReusedAfter(text)).toBe(true))
})
