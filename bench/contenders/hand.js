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

/** The cheapest honest server: it commits in its handler, disposes when the response closes, and adds no hook. */
export async function server({ async, openUnit, assemble, addHooks }) {
  const committing = async (request, reply) => {
    const unit = await openUnit()
    reply.raw.on('close', () => unit.dispose())
    const result = keep(assemble(unit, request)).handle(request)
    await unit.commit()
    return result
  }
  const plain = async (request, reply) => {
    const unit = openUnit()
    reply.raw.on('close', () => unit.dispose())
    return keep(assemble(unit, request)).handle(request)
  }
  const app = Fastify()
  await addHooks?.(app)
  return app.get('/', async ? committing : plain).get('/plain', async () => ({ ok: true }))
}
