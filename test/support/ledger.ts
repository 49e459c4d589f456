import { bind } from 'fastify-scopes'
import { turns } from './boot.js'
import { serve } from './http.js'

/** A transaction: what is written to it is stored if it commits. */
export class Work {
  rows = []
  refuses = false

  write(row) {
    this.rows.push(row)
    return this
  }
}

/** Binds `Work`. `commit` may make its commit wait or fail. */
export function ledger(commit = () => turns(1)) {
  const [stored, steps] = [[], []]
  const binding = bind(Work)
    .perRequest()
    .onCommit(async (work) => {
      await commit(work)
      if (work.refuses) throw new Error('disk full')
      stored.push(...work.rows)
      steps.push('commit')
    })
    .onRollback(() => steps.push('roll back'))
    .onDestroy(() => steps.push('close'))
  return { binding, stored, steps }
}

/** A listening application with `Work`. `idle()` waits until its scopes have ended. */
export async function serveLedger({ commit, binds = [], ...rest }) {
  const { binding, stored, steps } = ledger(commit)
  const server = await serve({ ...rest, binds: [binding, binds] })
  return { ...server, stored, steps, idle: () => server.app.container.idle() }
}

export const workOf = (request) => request.scope.resolve(Work)

export const refusing = (work) => Object.assign(work, { refuses: true })
