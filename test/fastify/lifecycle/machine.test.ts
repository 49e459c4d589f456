// The machine is internal, and this is the one test that reaches past the package's entry: it needs no socket.
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { RequestMachine } from '../../../src/fastify/lifecycle/machine.js'
import * as requestStates from '../../../src/fastify/lifecycle/states.js'
import * as workStates from '../../../src/scope/work/states.js'

const states = { ...requestStates, ...workStates }

describe.each(['PHASE', 'RESPONSE', 'STAGE', 'WORK'])('the table %s', (name) => {
  const [table, numbered] = [Reflect.get(states, `${name}_TABLE`), Reflect.get(states, name)]
  const events = Object.values(table).flatMap(Object.keys)

  it('is followed for each state and event', () => {
    for (const [state, row] of Object.entries(table)) {
      for (const event of events)
        expect(numbered.names[numbered.after[event](numbered[state])]).toBe(row[event] ?? state)
    }
  })

  it('has no state that cannot be reached from its first', () => {
    const reached = new Set([Object.keys(table)[0]])
    for (const state of reached) for (const next of Object.values(table[state])) reached.add(next)
    expect([...reached].sort()).toEqual(Object.keys(table).sort())
  })
})

it('work counts as failed in just the states that another failure does not lead out of', () => {
  const { WORK } = states
  const final = WORK.names.filter((name) => WORK.after.doomed(WORK[name]) === WORK[name])
  expect(WORK.names.slice(WORK.failedAfterCommit)).toEqual(final)
})

it('no event leads from failed work back to a commit', () => {
  const reached = new Set(['doomed', 'failedAfterCommit', 'committingAfterThrow'])
  for (const state of reached) for (const next of Object.values(states.WORK_TABLE[state])) reached.add(next)
  expect([...reached].sort()).toEqual([
    'committingAfterThrow',
    'doomed',
    'failed',
    'failedAfterCommit',
    'inDoubt',
    'unknown',
  ])
})

/** A request with no Fastify behind it. Whatever would happen later waits in `later`, for the test to pick. */
class Simulated extends RequestMachine {
  later = []
  log = []
  handles = []
  holds = 0
  /** Instances that have neither committed nor rolled back. */
  due = 0
  isStream = false
  isFailed = false
  /** The answer that is held, and how far the response has got. */
  held = undefined
  wire = 'nothing'
  status = 200

  constructor(count, commitWorks) {
    super(count)
    this.commitWorks = commitWorks
  }

  get steps() {
    return this.handles.length
  }
  get isUncommitted() {
    return this.due > 0
  }
  get commitsAgain() {
    return this.held?.isLast === false
  }
  get wouldLoseWork() {
    return this.due > 0
  }
  get needsRollback() {
    return this.due > 0 && !this.log.includes('end')
  }
  get isHeld() {
    return this.holds > 0
  }
  get isBodyStuck() {
    return false
  }
  get isWritten() {
    return this.wire === 'ended'
  }
  get replyFacts() {
    return { isSent: this.isWritten, hasBegun: this.wire !== 'nothing', isSuccess: this.status < 400 }
  }

  commit() {
    expect(this.isFailed, 'a commit after a failure').toBe(false)
    this.log.push('commit')
    this.later.push(() => {
      if (!this.commitWorks) return this.commitFailed(this.markFailed())
      this.due = 0
      this.commitSucceeded()
    })
  }
  rollBack() {
    // A step that has replied may be parked on the reply, but this test parks none.
    expect([this.steps, this.holds], 'a rollback under running code').toEqual([0, 0])
    this.log.push('roll back')
    this.later.push(() => {
      this.due = 0
      this.rolledBack()
    })
  }
  releaseAnswer() {
    const { held } = this
    if (held === undefined) return
    this.held = undefined
    if (held.claimsSuccess && !this.refusedByHand) expect(this.due, 'a success without its commit').toBe(0)
    this.wire = held.isLast ? 'ended' : 'begun'
  }
  breakOffRaw() {}

  withdrawAnswer() {
    this.held = undefined
    if (this.wire === 'nothing') this.later.push(() => this.reply(500, false))
    else this.later.push(() => this.connectionLost())
    this.isWithdrawn = true
  }
  abort() {}
  closePayloads() {
    return true
  }
  settleSuccess() {
    this.log.push('reported')
    this.due = 0
  }
  end() {
    expect([this.steps, this.holds, this.held], 'an end under running code').toEqual([0, 0, undefined])
    this.log.push('end')
  }
  checkSoon() {
    this.later.push(() => this.check())
  }
  keepChecking() {}
  nextTurn(act) {
    this.later.push(act)
  }

  markFailed() {
    // Once the commit has started, it decides.
    this.isFailed ||= !this.state.work.startsWith('committing') || !this.commitWorks
    return new Error('planned')
  }

  reply(status, isStream) {
    const isRepeated = this.held !== undefined || this.wire !== 'nothing'
    this.replySent(isRepeated)
    if (isRepeated) return
    Object.assign(this, { status: this.error === undefined ? status : 500, isStream })
    this.isFailed ||= this.status >= 400
    this.held = { isLast: !isStream, claimsSuccess: this.status < 400 }
    this.answerReady(this.status < 400)
  }

  endStream() {
    if (this.wire !== 'begun' || this.held !== undefined || this.isWithdrawn || !this.isResponseOpen) return
    this.held = { isLast: true, claimsSuccess: this.status < 400 }
    this.answerReady(this.status < 400)
  }
}

const isRunning = (request) => request.steps > 0 || request.holds > 0

const EVENTS = {
  'a step starts': (request) => request.handles.push(request.startStep()),
  'a step ends': (request) => request.handles.shift()?.end(),
  'an instance is made': (request) => (isRunning(request) || request.wire === 'begun') && request.due++,
  'background work starts': (request) => isRunning(request) && request.holds++,
  'background work ends': (request) => request.holds > 0 && request.somethingSettled(request.holds--),
  'a step throws': (request) => request.steps > 0 && request.threw(request.markFailed()),
  'fail() is called': (request) => {
    if (!isRunning(request) || request.state.work.startsWith('committing')) return
    request.work.refused(new Error('by hand'))
    Object.assign(request, { isFailed: true, refusedByHand: true }).workRefused()
  },
  'it times out': (request) => request.wire === 'nothing' && !request.held && request.timedOut(request.markFailed()),
  'a success is sent': (request) => request.reply(200, false),
  'a stream is sent': (request) => request.reply(200, true),
  'an error is sent': (request) => request.reply(409, false),
  'the stream ends': (request) => request.endStream(),
  'the response finishes': (request) => request.isWritten && request.responseFinished(),
  'the client leaves': (request) => request.connectionLost(),
  'the oldest callback runs': (request) => request.later.shift()?.(),
  'the newest callback runs': (request) => request.later.pop()?.(),
}

it('in any order of events, a scope ends once, no commit follows a failure, and no success leaves without its commit', () => {
  const seen = new Set()
  const orders = fc.array(fc.constantFrom(...Object.keys(EVENTS)), { maxLength: 40, size: 'max' })
  const property = fc.property(orders, fc.boolean(), (order, commitWorks) => {
    const count = { running: 0 }
    const request = new Simulated(count, commitWorks)
    const happen = (...names) => {
      for (const name of names) if (!request.log.includes('end')) EVENTS[name](request)
    }
    const drain = () => {
      while (request.later.length > 0) request.later.shift()()
    }
    happen('a step starts', 'an instance is made', ...order)
    happen(...Array(40).fill('a step ends'), ...Array(40).fill('background work ends'))
    for (const last of ['a success is sent', 'the stream ends', 'the response finishes', 'the client leaves']) {
      drain()
      happen(last)
    }
    drain()
    request.check()
    drain()
    expect([request.log.filter((entry) => entry === 'end').length, request.log.at(-1), count.running]).toEqual([
      1,
      'end',
      0,
    ])
    for (const entry of request.log) seen.add(entry)
  })
  fc.assert(property, { seed: 10, numRuns: 5000 })
  expect([...seen].sort()).toEqual(['commit', 'end', 'reported', 'roll back'])
})
