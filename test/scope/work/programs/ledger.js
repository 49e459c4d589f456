// Services that write down all that happens to them, and the rules that this record must obey.
import assert from 'node:assert/strict'
import { setImmediate as turn } from 'node:timers/promises'
import { bind, lazyAsync, SCOPE, ScopesError, token } from 'fastify-scopes'

export const keys = Object.fromEntries(['Tx', 'Lent', 'Outbox', 'Batch', 'Upload'].map((name) => [name, token(name)]))

/** What the program knows of one request, job, unit or nested scope. */
export class Account {
  hasFailed = false
  hasCommitByHand = false

  constructor(scope, outer) {
    Object.assign(this, { scope, outer, unit: outer?.unit ?? this })
  }

  get isFailed() {
    return this.hasFailed || this.outer?.isFailed === true
  }
}

export class Ledger {
  instances = []
  writes = []
  mails = []
  stored = []
  logs = []
  faults = []
  accounts = new Map()
  failedOnce = new Set()

  open(scope, outer) {
    return this.accounts.set(scope, new Account(scope, outer)).get(scope)
  }

  make(name, scope, more) {
    const instance = { name, account: this.accounts.get(scope), writes: [], ends: [], outcomes: [], ...more }
    this.instances.push(instance)
    return instance
  }

  write(instance, step) {
    const write = { ...step, instance, isLate: instance.hasBegun === true }
    instance.writes.push(write)
    this.writes.push(write)
  }

  begin(instance) {
    if (instance.account.isFailed) this.faults.push(`${instance.name} began to commit after a failure`)
    instance.hasBegun = true
  }

  async commit(instance) {
    const writes = instance.writes.filter(({ isLate }) => !isLate)
    await turn()
    const { id, fault } = writes.find(({ id, fault }) => fault && !this.failedOnce.has(id)) ?? {}
    if (fault === 'once') this.failedOnce.add(id)
    if (fault === undefined || fault === 'unanswered') this.stored.push(...writes.map((write) => write.id))
    if (fault === undefined) return void instance.ends.push('committed')
    instance.account.hasFailed = true
    if (fault === 'once' || fault === 'always') throw new Error('planned')
    instance.ends.push('unknown')
    throw new ScopesError('FST_SCOPES_COMMIT_UNKNOWN', 'planned')
  }

  async flush(outbox) {
    const tx = await outbox.tx()
    for (const write of outbox.writes.filter(({ isLate }) => !isLate)) {
      tx.writes.push(Object.assign(write, { instance: tx, isLate: tx.hasBegun === true }))
    }
    outbox.ends.push('committed')
  }

  /** Whether an error in the log names the service. */
  names(name) {
    return this.logs.some(({ services }) => services?.includes(name))
  }

  check() {
    assert.deepEqual(this.faults, [])
    assert.equal(new Set(this.stored).size, this.stored.length, `a write was stored twice: ${this.stored}`)
    for (const instance of this.instances) this.checkInstance(instance)
    for (const write of this.writes) this.checkWrite(write)
    for (const { id, account, runs } of this.mails) {
      assert.ok(runs <= 1, `callback ${id} ran twice`)
      assert.ok(runs === 1 || account.isFailed || this.logs.length > 0, `callback ${id} was dropped without a word`)
    }
  }

  checkInstance({ name, ends, outcomes, account }) {
    assert.equal(outcomes.length, 1, `${name} was disposed ${outcomes.length} times`)
    const [{ committed, unknown }] = outcomes
    const told = committed ? 'committed' : unknown ? 'unknown' : 'rolled back'
    // An upload has no commit to run.
    assert.deepEqual(ends, name === 'Upload' && told !== 'rolled back' ? [] : [told], `${name} heard "${told}"`)
    if (unknown)
      assert.ok(
        this.logs.some(({ undone }) => undone),
        'an unknown outcome was not logged',
      )
    if (name === 'Upload' && committed) {
      assert.ok(!account.hasFailed || account.hasCommitByHand || account.hasSucceeded, 'an upload outlived a failure')
    }
  }

  checkWrite({ id, instance, service, isLate, isFollowedByCommit }) {
    const { name, account, outcomes } = instance
    const isKept = name === 'Upload' ? outcomes[0].committed : this.stored.includes(id)
    // Nothing can tell a write to a committed instance from a read, unless a commit follows it.
    if (isKept || (isLate && !isFollowedByCommit)) return
    const isTold = account.isFailed || this.names(name) || this.names(service)
    assert.ok(isTold, `write ${id} to ${name} was lost without a word`)
  }
}

/** `now()` gives the ledger of the program that is running. */
export function bindings(now) {
  const recorded = (binding) =>
    binding
      .onRollback(async (one) => (await turn()) ?? one.ends.push('rolled back'))
      .onDestroy((one, outcome) => one.outcomes.push(outcome))
  const made = (name) => bind(keys[name]).toFactory([SCOPE], (scope) => now().make(name, scope))
  const committing = (one) => now().begin(one) ?? now().commit(one)
  const lend = async (use, scope) => {
    const one = now().make('Lent', scope)
    await use(one)
    await now().commit(one)
  }
  return [
    made('Tx').perRequest().onCommit(committing),
    made('Batch').perScope().onCommit(committing),
    made('Upload').perRequest(),
    bind(keys.Lent)
      .toResource([SCOPE], lend)
      .perRequest()
      .onCommit((one) => now().begin(one)),
    bind(keys.Outbox)
      .toFactory([SCOPE, lazyAsync(keys.Tx)], (scope, tx) => now().make('Outbox', scope, { tx }))
      .perRequest()
      .onCommit((one) => now().begin(one) ?? now().flush(one)),
  ].map(recorded)
}
