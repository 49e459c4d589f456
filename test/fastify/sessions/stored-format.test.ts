import { readFileSync } from 'node:fs'
import { defineScope } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { browser, remoteStore } from '../../support/sessions.js'

import { shop } from './shop.js'

describe('a session that version 0.1 has written', () => {
  const written = JSON.parse(readFileSync(new URL('fixtures/sessions-0.1.json', import.meta.url), 'utf8'))
  const within = defineScope('tenant', { key: () => 'acme' })

  it.each([
    ['plain', undefined, undefined],
    ['plain', 'queue', undefined],
    ['tenant', 'queue', { within }],
  ])('opens whole, and takes a change (%s, %s)', async (kind, concurrent, session) => {
    const { cookie, rows } = written[kind]
    const [server, ada] = [await shop({ store: remoteStore(new Map(rows)), concurrent, session }), browser({ cookie })]
    expect([await ada(server), await ada(server, '/add/mug'), await ada(server)]).toEqual([
      'ada:tea:kettle',
      'added',
      'ada:tea,mug:kettle',
    ])
  })
})
