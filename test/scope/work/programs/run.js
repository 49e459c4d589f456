// Runs random programs as requests and as jobs, and checks the ledger of each.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify from 'fastify'
import { defineModule, fastifyScopes, owned, SIGNAL } from 'fastify-scopes'
import { randomFrom } from '../../../model/generate.js'
import { randomProgram } from './generate.js'
import { Account, bindings, keys, Ledger } from './ledger.js'

const hasTimeouts = 'handlerTimeout' in Fastify().initialConfig
const ignore = () => {}
const retry = (_error, attempt) => attempt < 3 && 0

class Runner {
  ledger = new Ledger()

  async steps(steps, account) {
    for (const step of steps) {
      await turn()
      await this[step.what](step, account)
    }
    await turn()
  }

  async read({ service }, account) {
    const instance = await account.scope.resolveAsync(keys[service])
    return service === 'Batch' ? Object.assign(instance, { account }) : instance
  }

  async write(step, account) {
    this.ledger.write(await this.read(step, account), step)
  }

  async commit({ catches }, account, committer = account.scope) {
    account.hasCommitByHand = true
    for (const write of this.ledger.writes) write.isFollowedByCommit ||= write.instance.account === account
    const { isFailed } = account
    try {
      await committer.commit()
    } catch (error) {
      if (catches) return
      throw error
    }
    if (isFailed) this.ledger.faults.push('commit() fulfilled after a failure')
  }

  fail(_step, account) {
    account.hasFailed = true
    account.scope.fail()
  }

  throw() {
    throw new Error('planned')
  }

  async timeOut(_step, { scope }) {
    const signal = scope.resolve(SIGNAL)
    if (!hasTimeouts || signal.aborted) return
    // Once there is an answer, no timeout comes.
    await Promise.race([once(signal, 'abort'), this.answered])
  }

  mail({ id }, account) {
    const mail = { id, account, runs: 0 }
    account.scope.afterCommit(() => {
      const { unit } = account
      if (unit.hasFailed && !unit.hasCommitByHand && !unit.hasSucceeded && !unit.isCommitting) {
        this.ledger.faults.push(`callback ${id} ran for failed work`)
      }
      mail.runs++
    })
    this.ledger.mails.push(mail)
  }

  async background({ steps, commits }, account) {
    await this.steps(steps, account)
    if (commits) await this.commit({}, account)
  }

  waitUntil(step, account) {
    account.scope.waitUntil(this.background(step, account))
  }

  afterCommit(step, { scope, unit }) {
    scope.afterCommit(() => this.background(step, Object.assign(unit, { hasSucceeded: true })))
  }

  async nested({ steps, commits, disposes }, outer) {
    const account = this.ledger.open(outer.scope.createScope(), outer)
    await this.steps(steps, account)
    if (commits) await this.commit({}, account)
    // Its background work may wait for an answer, which this would hold up.
    if (disposes && !JSON.stringify(steps).includes('timeOut')) await account.scope.dispose()
  }

  async owned(step, outer) {
    const work = outer.scope.resolve(owned(keys[step.service]))()
    const account = new Account(undefined, outer)
    if (step.service === 'Batch') work.value.account = account
    this.ledger.write(work.value, step)
    if (step.commits) await this.commit({}, account, work)
    if (step.disposes) await work.dispose()
  }

  async unit({ steps, retries, catches }, { scope }) {
    const accounts = []
    const run = async (unit) => {
      if (accounts.length > 0) accounts.at(-1).hasFailed = true
      const account = this.ledger.open(unit)
      accounts.push(account)
      await this.body(steps, account)
    }
    try {
      await scope.runInScope(run, retries ? { retry } : {})
      accounts.at(-1).hasSucceeded ||= accounts.at(-1).isCommitting
    } catch (error) {
      for (const account of accounts) account.hasFailed = true
      if (!catches) throw error
    }
  }

  async body(steps, account) {
    try {
      await this.steps(steps, account)
      account.isCommitting = !account.hasFailed
    } catch (error) {
      account.hasFailed = true
      throw error
    }
  }

  async handle({ steps, status }, request, reply) {
    const account = this.ledger.open(request.scope)
    const signal = request.scope.resolve(SIGNAL)
    signal.addEventListener('abort', () => Object.assign(account, { hasFailed: true }))
    this.request = account
    await this.body(steps, account)
    if (status >= 400) account.hasFailed = true
    if (!reply.sent) reply.code(status).send('done')
    return reply
  }

  async handleError({ inErrorHandler }, error, reply) {
    this.request.hasFailed = true
    if (error.code !== 'FST_ERR_HANDLER_TIMEOUT') await this.steps(inErrorHandler, this.request).catch(ignore)
    return reply.code(500).send(error.code ?? 'failed')
  }

  async run(program, app) {
    let answer
    this.answered = new Promise((resolve) => {
      answer = resolve
    })
    if (program.kind === 'job') await this.unit({ ...program, catches: true }, { scope: app.container })
    else {
      const waits = (steps) => steps.some(({ what, steps = [] }) => what === 'timeOut' || waits(steps))
      const { statusCode } = await app.inject(hasTimeouts && waits(program.steps) ? '/slow' : '/')
      if (statusCode < 400) this.request.hasSucceeded = true
      else assert.ok(this.request.hasFailed, 'an error for work that has not failed')
    }
    answer()
    while (app.container.openScopes().total > 0) await turn()
    this.ledger.check()
  }
}

/** Runs the programs of `count` seeds. Gives how often each kind of thing has happened. */
export async function runPrograms(count, first = 1) {
  let [runner, program] = []
  const stream = { write: (line) => runner.ledger.logs.push(JSON.parse(line)) }
  const app = Fastify({ logger: { level: 'error', stream } })
  app.setErrorHandler((error, _request, reply) => runner.handleError(program, error, reply))
  await app.register(fastifyScopes, { module: defineModule({ name: 'app', binds: bindings(() => runner.ledger) }) })
  const handler = (request, reply) => runner.handle(program, request, reply)
  app.get('/', handler).get('/slow', hasTimeouts ? { handlerTimeout: 3 } : {}, handler)
  await app.ready()
  const tally = { writes: 0, stored: 0, committed: 0, 'rolled back': 0, unknown: 0, callbacks: 0, logs: 0 }
  try {
    for (let seed = first; seed < first + count; seed++) {
      ;[runner, program] = [new Runner(), randomProgram(randomFrom(seed))]
      // An error handler that waits for the answer would wait for itself.
      program.inErrorHandler = JSON.parse(JSON.stringify(program.inErrorHandler).replaceAll('timeOut', 'mail'))
      await runner.run(program, app).catch((error) => {
        throw new Error(`Seed ${seed}: ${error.message}\n${JSON.stringify(program)}`, { cause: error })
      })
      const { writes, stored, instances, mails, logs } = runner.ledger
      for (const end of instances.flatMap(({ ends }) => ends)) tally[end]++
      tally.writes += writes.length
      tally.stored += stored.length
      tally.callbacks += mails.filter(({ runs }) => runs > 0).length
      tally.logs += logs.length
    }
  } finally {
    await app.close()
  }
  return tally
}

// npm run test:programs [-- count [first seed]]
if (process.argv[1] === import.meta.filename) {
  console.log(await runPrograms(Number(process.argv[2] ?? 100_000), Number(process.argv[3] ?? 1)))
}
