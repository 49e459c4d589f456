// What a handler's own code can do to its transaction.
import { Readable } from 'node:stream'
import { gate, turns } from '../../support/boot.js'
import { soldOut } from '../notes.js'

const ignore = () => {}
const fateOf = (statement) =>
  (async () => statement())().then(
    () => 'accepted',
    () => 'refused',
  )

/** One branch throws while another, which `within` wraps, keeps writing. The next request reuses the connection. */
async function failBesideWriter({ write }, serve, within) {
  let writer
  const { add, call, stored, openTransactions } = await serve((db) => {
    const begun = gate()
    writer = fateOf(() =>
      within(db, async (inner) => {
        for (let line = 0; line < 50; line++) {
          await write(inner, `line ${line}`)
          begun.open()
        }
      }),
    )
    return Promise.all([writer, Promise.race([begun, writer]).then(() => Promise.reject(soldOut()))])
  })
  const answers = [await call(), await add('next')]
  await writer
  return { answers, stored: await stored(), open: await openTransactions() }
}
const ONLY_THE_NEXT = { answers: [409, 201], stored: ['next'], open: 0 }

export const handlerHazards = {
  'Error after a write': {
    cells: { yes: { successes: 20, errors: 20, sameAsStored: true, open: 0 } },
    async run({ write }, serve) {
      const { call, stored, openTransactions } = await serve(async (db, { body }, reply) => {
        await write(db, body)
        if (body % 4 === 1) throw soldOut()
        return reply.code(body % 4 === 3 ? 409 : 200).send()
      })
      const texts = Array.from({ length: 40 }, (_, index) => String(10 + index))
      const answers = await Promise.all(texts.map((text) => call(text)))
      const succeeded = texts.filter((_, index) => answers[index] === 200)
      return {
        successes: succeeded.length,
        errors: answers.filter((answer) => answer === 409).length,
        sameAsStored: String(succeeded) === String(await stored()),
        open: await openTransactions(),
      }
    },
  },

  'Deferred constraint': {
    cells: { yes: { answers: [201, 500, 201], stored: ['milk', 'tea'] } },
    async run(_layer, serve) {
      const { add, stored } = await serve()
      return { answers: [await add('tea'), await add('tea'), await add('milk')], stored: await stored() }
    },
  },

  'Caught SQL error': {
    cells: { yes: { answers: [500, 201], stored: ['next'] } },
    async run({ write, run }, serve) {
      const { add, call, stored } = await serve(async (db) => {
        await write(db, 'lost')
        await run(db, 'select 1 / 0').catch(ignore)
        return 'stored'
      })
      return { answers: [await call(), await add('next')], stored: await stored() }
    },
  },

  'Parallel branch': {
    cells: { yes: ONLY_THE_NEXT },
    run: (layer, serve) => failBesideWriter(layer, serve, (db, work) => work(db)),
  },

  'Parallel nested transaction': {
    cells: { yes: ONLY_THE_NEXT },
    run: (layer, serve) => failBesideWriter(layer, serve, layer.nest),
  },

  'Late nested transaction': {
    cells: { yes: { answers: [409, 200], late: 'refused', stored: ['second'] } },
    async run({ write, nest }, serve) {
      const [begun, secondIsOpen] = [gate(), gate()]
      let late
      const { call, stored } = await serve(async (db, { body }) => {
        await write(db, body)
        if (body === 'second') {
          secondIsOpen.open()
          return late.then(() => 'stored')
        }
        late = fateOf(() =>
          nest(db, async (inner) => {
            await write(inner, 'in time')
            begun.open()
            await secondIsOpen
            await write(inner, 'late')
          }),
        )
        await begun
        throw soldOut()
      })
      return { answers: [await call('first'), await call('second')], late: await late, stored: await stored() }
    },
  },

  'Nested transaction': {
    cells: {
      savepoint: { answers: [409, 200], stored: ['after', 'before', 'kept'] },
    },
    async run({ write, run, nest }, serve) {
      const { call, stored } = await serve(async (db, { body }) => {
        await write(db, `before${body}`)
        await nest(db, async (inner) => void (await write(inner, `kept${body}`)))
        await nest(db, async (inner) => {
          await write(inner, `undone${body}`)
          await run(inner, 'select 1 / 0')
        }).catch(ignore)
        await write(db, `after${body}`)
        if (body) throw soldOut()
        return 'stored'
      })
      return { answers: [await call(' an error'), await call()], stored: await stored() }
    },
  },

  'Nested after a caught error': {
    cells: { yes: { answers: [500, 409, 201], stored: ['next'], open: 0 } },
    async run({ write, run, nest }, serve) {
      const { add, call, stored, openTransactions } = await serve(async (db, { body }) => {
        await write(db, `first${body}`)
        await run(db, 'select 1 / 0').catch(ignore)
        for (const text of 'abc') await fateOf(() => nest(db, async (inner) => void (await write(inner, text + body))))
        if (body) throw soldOut()
        return 'stored'
      })
      const answers = [await call(), await call(' an error'), await add('next')]
      return { answers, stored: await stored(), open: await openTransactions() }
    },
  },

  'Overlapping nested': {
    cells: { yes: { isTrue: true }, no: { isTrue: false } },
    async run({ write, nest }, serve) {
      let accepted
      const { call, stored } = await serve(async (db) => {
        const texts = ['a', 'b', 'c']
        const work = (text) => async (inner) => {
          await write(inner, text)
          if (text === 'b') throw soldOut()
        }
        const fates = await Promise.all(texts.map((text) => fateOf(() => nest(db, work(text)))))
        accepted = texts.filter((_, index) => fates[index] === 'accepted')
        return 'stored'
      })
      const expected = (await call()) === 200 ? accepted : []
      return { isTrue: String(await stored()) === String(expected) }
    },
  },

  'Statement beside a nested': {
    cells: { yes: { isTrue: true }, no: { isTrue: false } },
    async run({ write, nest }, serve) {
      const { call, stored } = await serve(async (db) => {
        const begun = gate()
        const beside = begun.then(() => write(db, 'beside'))
        const work = async (inner) => {
          begun.open(await write(inner, 'undone'))
          await beside
          throw soldOut()
        }
        await fateOf(() => nest(db, work))
        return 'stored'
      })
      const expected = (await call()) === 200 ? ['beside'] : []
      return { isTrue: String(await stored()) === String(expected) }
    },
  },

  'Late statement': {
    cells: { yes: { answers: [200, 200], late: 'refused', stored: ['first', 'second'] } },
    async run({ write }, serve) {
      const [secondIsOpen, late] = [gate(), gate()]
      const { call, stored } = await serve(async (db, { body, scope }) => {
        await write(db, body)
        if (body === 'first') {
          scope.afterCommit(async () => late.open(await secondIsOpen.then(() => fateOf(() => write(db, 'late')))))
        } else {
          secondIsOpen.open()
          await late
        }
        return 'stored'
      })
      return { answers: [await call('first'), await call('second')], late: await late, stored: await stored() }
    },
  },

  'Forgotten await': {
    cells: {
      yes: { successWithoutRow: false, rowWithoutSuccess: false },
    },
    async run({ write, run }, serve) {
      // The failing statement comes after more and more others, so that it meets each step of the commit.
      const { call, stored } = await serve(async (db, { body }) => {
        await write(db, body)
        void fateOf(async () => {
          for (let count = 0; count < Number(body); count++) await run(db, 'select pg_sleep(0.02)::text')
          await run(db, 'select 1 / 0')
        })
        await turns()
        return 'stored'
      })
      const succeeded = []
      for (const text of ['0', '1', '2', '3']) if ((await call(text)) === 200) succeeded.push(text)
      const rows = await stored()
      return {
        successWithoutRow: succeeded.some((text) => !rows.includes(text)),
        rowWithoutSuccess: rows.some((text) => !succeeded.includes(text)),
      }
    },
  },

  'First statement in a stream': {
    cells: { yes: { answer: 200, stored: ['streamed'] }, no: { answer: 'broken off', stored: [] } },
    async run({ write }, serve) {
      async function* chunks(db) {
        yield 'adding, '
        await turns()
        await write(db, 'streamed')
        yield 'added'
      }
      const { call, stored } = await serve((db) => Readable.from(chunks(db)))
      return { answer: await call(), stored: await stored() }
    },
  },
}
