import Fastify from 'fastify'
import { keep } from '../graphs/ledger.js'

export function job({ async, openUnit, assemble }) {
  if (async) {
    return async (request) => {
      const unit = await openUnit()
      try {
        const result = keep(assemble(unit, request)).handle(request)
        await unit.commit()
        return result
      } finally {
        await unit.dispose()
      }
    }
  }
  return async (request) => {
    const unit = openUnit()
    try {
      return keep(assemble(unit, request)).handle(request)
    } finally {
      await unit.dispose()
    }
  }
}

/** Wired to do what the plugin does for a healthy request: commit before the first byte, dispose after the last. */
export function server({ async, openUnit, assemble }, app = Fastify()) {
  app.decorateRequest('unit', null)
  const onResponse = (request, _reply, done) => {
    request.unit.dispose()
    done()
  }
  if (async) {
    const onSend = (request, _reply, _payload, done) => void request.unit.commit().then(() => done(), done)
    app.get('/', { onSend, onResponse }, async (request) => {
      request.unit = await openUnit()
      return keep(assemble(request.unit, request)).handle(request)
    })
  } else {
    app.get('/', { onResponse }, async (request) => {
      request.unit = openUnit()
      return keep(assemble(request.unit, request)).handle(request)
    })
  }
  return app.get('/plain', async () => ({ ok: true }))
}
