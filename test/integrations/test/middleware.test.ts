import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import express from '@fastify/express'
import middie from '@fastify/middie'
import compression from 'compression'
import { describe, expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'

const CHUNKS = Array(40).fill('x'.repeat(20_000))
const compress = compression({ filter: () => true, threshold: 0 })
const MIDDLEWARE = {
  'middie and compression': async (app) => (await app.register(middie)).use(compress),
  express: async (app) => (await app.register(express)).use((_request, _response, next) => next()),
}
const ANSWERS = {
  text: (reply) => reply.send(CHUNKS.join('')),
  'a stream': (reply) => reply.send(Readable.from(CHUNKS)),
  'a raw end()': (reply) => void reply.hijack().raw.writeHead(200).end(CHUNKS.join('')),
}

describe.each(Object.entries(MIDDLEWARE))('behind %s', (_name, use) => {
  describe.each(['before', 'after'])('with work that begins %s the middleware', (when) => {
    const serveWith = (answer, prepare = (work) => work) =>
      serveLedger({
        commit: () => turns(20),
        routes: async (app) => {
          const begin = () => app.addHook('onRequest', async (request) => void prepare(workOf(request).write('row')))
          if (when === 'before') begin()
          await use(app)
          if (when === 'after') begin()
          app.get('/', async (_request, reply) => answer(reply))
        },
      })

    it.each(Object.entries(ANSWERS))('%s is sent once it is stored', async (_kind, answer) => {
      const { get, stored } = await serveWith(answer)
      expect({ length: (await (await get()).text()).length, stored }).toEqual({ length: 800_000, stored: ['row'] })
    })

    it.each(Object.entries(ANSWERS))('%s becomes an error if the commit fails', async (_kind, answer) => {
      const { get } = await serveWith(answer, refusing)
      expect(await (await get()).json()).toMatchObject({ statusCode: 500 })
    })

    it('a raw stream is broken off if the commit fails', async () => {
      const { get } = await serveWith((reply) => pipeline(Readable.from(CHUNKS), reply.hijack().raw), refusing)
      await expect(get().then((response) => response.text())).rejects.toThrow()
    })

    it('a long error stream goes on after it was held for the rollback', async () => {
      const { get, steps } = await serveWith((reply) => reply.code(409).send(Readable.from(CHUNKS)))
      expect({ length: (await (await get()).text()).length, first: steps[0] }).toEqual({
        length: 800_000,
        first: 'roll back',
      })
    })
  })
})

it('what Express’s res.send() is given becomes an error if the commit fails', async () => {
  const { get } = await serveLedger({
    routes: async (app) => {
      app.addHook('onRequest', async (request) => void refusing(workOf(request)))
      await app.register(express)
      app.use((_request, response) => void response.send('stored'))
    },
  })
  expect(await (await get()).json()).toMatchObject({ statusCode: 500, message: 'disk full' })
})
