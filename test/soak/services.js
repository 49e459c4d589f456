import { setImmediate as turn } from 'node:timers/promises'
import { bind, defineModule, SIGNAL } from 'fastify-scopes'
import { fault, totals } from './ledger.js'

export const fail = () => Promise.reject(Object.assign(new Error('planned'), { statusCode: 418 }))

/** A transaction. */
export class Unit {
  state = 'open'
  disposed = false
  conflicts = false
  written = []
  // Big enough that a leak of one request in a hundred would fill the heap.
  ballast = new Array(4096).fill(0)

  constructor(ledger) {
    totals.created++
    this.ledger = ledger
  }

  use() {
    if (this.disposed) fault('used after disposal')
  }

  write(id) {
    this.written.push(Number(id))
    return this
  }

  async work(turns = 2) {
    for (let count = 0; count < turns; count++) await turn()
    this.use()
  }

  async *rows(count) {
    try {
      for (let row = 0; row < count; row++) yield (await this.work(1)) ?? Buffer.from('row\n')
    } finally {
      await this.work(1)
    }
  }

  async commit() {
    await this.work(1)
    if (this.conflicts) return fail()
    this.leave('committed')
    for (const id of this.written) this.ledger.store(id)
    if (this.changesSession) this.ledger.sessionWrites++
  }

  leave(state) {
    if (this.state !== 'open') fault(`${state} after it had been ${this.state}`)
    this.state = state
  }

  async dispose() {
    if (this.disposed) fault('disposed twice')
    if (this.state === 'open') fault('neither committed nor rolled back')
    totals.disposed++
    this.disposed = true
  }
}

/** One that is first made while a response streams. */
export class LateUnit extends Unit {}
/** One that a library lends to a callback. */
export class LentUnit extends Unit {}

export class Cart {
  count = 0
}

async function lend(use, unit) {
  try {
    await use(unit)
    await unit.commit()
  } catch (error) {
    unit.leave('rolled back')
    throw error
  } finally {
    await unit.dispose()
  }
}

export function servicesFor(ledger, hasSessions) {
  const transaction = (type) =>
    bind(type)
      .toAsyncFactory([SIGNAL], async () => new type(ledger))
      .perRequest()
      .onCommit((unit) => unit.commit())
      .onRollback((unit) => unit.leave('rolled back'))
      .onDestroy((unit) => unit.dispose())
  const persistence = {
    name: 'cart',
    version: 1,
    concurrent: 'queue',
    save: (cart) => cart.count,
    load: (cart, count) => Object.assign(cart, { count }),
  }
  const lent = bind(LentUnit)
    .toResource([], (use) => lend(use, new LentUnit(ledger)))
    .perRequest()
  const binds = [transaction(Unit), transaction(LateUnit), lent]
  if (hasSessions) binds.push(bind(Cart).perSession().persist(persistence))
  return defineModule({ name: 'soak', binds })
}
