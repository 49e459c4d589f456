import { bind, SCOPE, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, problemsOf } from '../support/boot.js'

const Holder = token('Holder')
const holder = bind(Holder).toFactory([SCOPE], (scope) => ({ scope }))

describe('SCOPE', () => {
  it('is the job or the unit of work, also from a scope nested in it', async () => {
    await (await boot([holder])).runInScope(async (job) => {
      expect(job.createScope().resolve(Holder).scope).toBe(job)
      await job.runInScope((unit) => expect(unit.resolve(Holder).scope).toBe(unit))
    })
  })

  it('cannot be kept by a singleton', async () => {
    expect((await problemsOf([holder.singleton()])).map(codeOf)).toEqual(['CAPTIVE'])
  })
})
