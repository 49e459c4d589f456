import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import { describe, expect, it } from 'vitest'
import { refusing, serveLedger, workOf } from '../../support/ledger.js'

describe.each(['before', 'after'])('with @fastify/cookie registered %s the plugin', (when) => {
  it.each([
    ['text', () => 'ok'],
    ['a stream', () => Readable.from('ok')],
  ])('the error of a failed commit behind %s has the cookies of hooks, and no other', async (_kind, body) => {
    const { get } = await serveLedger({
      before: (app) => when === 'before' && app.register(cookie),
      routes: async (app) => {
        if (when === 'after') await app.register(cookie)
        app.addHook('onRequest', async (_request, reply) => {
          reply.header('set-cookie', 'plain=1').setCookie('refresh', 'rotated').cookie('seen', '1').clearCookie('old')
        })
        app.get('/', (request, reply) => {
          reply.setCookie('order', '7').setCookie('refresh', 'by the handler')
          return refusing(workOf(request)) && body()
        })
      },
    })
    const { status, headers } = await get()
    expect({ status, cookies: headers.getSetCookie().map((line) => line.split(';')[0]) }).toEqual({
      status: 500,
      cookies: ['plain=1', 'refresh=rotated', 'seen=1', 'old='],
    })
  })
})
