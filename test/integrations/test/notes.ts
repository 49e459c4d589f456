import { bind } from 'fastify-scopes'
import { refusing, Work } from '../../support/ledger.js'

/** Binds a page's `Notes` on the ledger. The text "throws" fails after its write, and "refused" at the commit. */
export const notesBinding = (Notes, more = {}) =>
  bind(Notes)
    .toFactory([Work], (work) => ({
      async add(text) {
        await new Promise(setImmediate)
        work.write(text)
        if (text === 'throws') throw new Error('no')
        if (text === 'refused') refusing(work)
        return text.length
      },
      ...more,
    }))
    .perRequest()
