// What a request costs, and whether a route's options reach its transaction.

/** A row whose cells are the round trips of one request, once the pool has a connection. */
const roundTrips = (handlerOf, route = {}) => ({
  cells: Object.fromEntries([0, 1, 2, 3, 4, 5, 6].map((trips) => [trips, { answer: 200, trips }])),
  async run(layer, serve) {
    const handler = async (db, { body }) => {
      await handlerOf(layer)(db, body)
      return 'done'
    }
    const { call, proxy } = await serve(handler, { route })
    await call('first')
    const before = proxy.trips
    return { answer: await call('second'), trips: proxy.trips - before }
  },
})

export const costHazards = {
  'Route options': {
    cells: { yes: { answer: 500, stored: [] }, no: { answer: 200, stored: ['written'] } },
    async run({ write }, serve) {
      const route = { config: { transaction: { readOnly: true } } }
      const { call, stored } = await serve(async (db) => write(db, 'written').then(() => 'stored'), { route })
      return { answer: await call(), stored: await stored() }
    },
  },
  'No statement': roundTrips(() => () => {}),
  'One read': roundTrips(
    ({ run }) =>
      (db) =>
        run(db, 'select 1'),
    { config: { transaction: false } },
  ),
  'One write': roundTrips(({ write }) => write),
}
