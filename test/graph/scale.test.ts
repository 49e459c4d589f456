import { spawnSync } from 'node:child_process'
import { bind, defineModule, token } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { boot, codeOf, problemsOf, rejection } from '../support/boot.js'

function chain(depth, finish, bottom = (binding) => binding.toFactory([], () => 1)) {
  const keys = Array.from({ length: depth }, (_, index) => token(`K${index}`))
  const link = (key, index) =>
    index === depth - 1 ? bottom(bind(key)) : bind(key).toFactory([keys[index + 1]], (below) => below + 1)
  return { top: keys[0], binds: keys.map(link).map(finish) }
}

function diamonds(finish, bottom) {
  const layers = Array.from({ length: 40 }, (_, layer) =>
    Array.from({ length: 8 }, (_, index) => token(`L${layer}.${index}`)),
  )
  const binds = layers.flatMap((keys, layer) =>
    keys.map((key) => finish(bind(key).toFactory(layers[layer + 1] ?? bottom, () => ({})))),
  )
  return { top: layers[0][0], binds }
}

describe('a large graph', () => {
  it.each(['transient', 'perRequest', 'singleton', 'lazySingleton'])(
    'works as a %s chain 1,500 deep, sync and async',
    async (lifetime) => {
      for (const bottom of [undefined, (binding) => binding.toAsyncFactory([], async () => 1)]) {
        const { top, binds } = chain(1500, (binding) => binding[lifetime](), bottom)
        expect(await (await boot(binds)).runInScope((scope) => scope.resolveAsync(top))).toBe(1500)
      }
    },
  )

  it('is refused in one short message when deeper than that', async () => {
    const error = await rejection(boot(chain(30_000, (binding) => binding).binds))
    expect(error.problems.map(codeOf)).toEqual(['TOO_DEEP'])
    expect(error.message).toMatch(/more than 1500/)
    expect(error.message.length).toBeLessThan(2000)
  })

  it('of layered diamonds resolves, and reports a fault at its foot once', async () => {
    const { top, binds } = diamonds((binding) => binding.perRequest(), [])
    expect(await (await boot(binds)).runInScope((scope) => scope.resolve(top))).toEqual({})
    expect(await problemsOf(diamonds((binding) => binding, [token('Absent')]).binds)).toHaveLength(1)

    const [Scoped, Holder] = [token('Scoped'), token('Holder')]
    const transients = diamonds((binding) => binding, [Scoped])
    const holder = bind(Holder)
      .toFactory([transients.top], () => 1)
      .singleton()
    expect(
      await problemsOf([
        transients.binds,
        holder,
        bind(Scoped)
          .toFactory([], () => 1)
          .perRequest(),
      ]),
    ).toHaveLength(1)
  })

  it('takes code in proportion to its size', async () => {
    const keys = Array.from({ length: 1000 }, (_, index) => token(`K${index}`))
    const link = (key, index) =>
      bind(key)
        .toFactory(keys.slice(Math.max(index - 2, 0), index), () => ({}))
        .perRequest()
    const container = await boot(keys.map(link))
    globalThis.gc()
    const before = process.memoryUsage().heapUsed
    await container.runInScope((scope) => scope.resolve(keys.at(-1)))
    globalThis.gc()
    expect(process.memoryUsage().heapUsed - before).toBeLessThan(12e6)
  })

  it('of modules nested 1,000 deep passes exports up', async () => {
    const Key = token('Key')
    let module = defineModule({ name: 'm0', binds: [bind(Key).toValue(1)], exports: [Key] })
    for (let index = 1; index < 1000; index++)
      module = defineModule({ name: `m${index}`, imports: [module], exports: [index % 2 ? module : Key] })
    expect((await boot(module)).resolve(Key)).toBe(1)
  })

  it('keeps instances apart when separately resolved graphs share a scope', async () => {
    const keys = Array.from({ length: 100 }, (_, index) => token(`K${index}`))
    const container = await boot(
      keys.map((key) =>
        bind(key)
          .toFactory([], () => ({ key }))
          .perRequest(),
      ),
    )
    const scope = container.createScope()
    const first = keys.map((key) => scope.resolve(key))
    expect(keys.filter((key, index) => scope.resolve(key) !== first[index] || first[index].key !== key)).toEqual([])
  })
})

describe('a large set of modules, in 256 MB', () => {
  const outcomeOf = (step, count) => {
    const program = `import * as S from 'fastify-scopes'
      const Key = S.token('Key')
      const routes = [S.route('GET', '/x', class { show() {} }, 'show')]
      const uses = (index) => [S.bind(S.token('K' + index)).toAlias(Key)]
      let below = S.defineModule({ name: 'leaf', binds: [S.bind(Key).toValue(1)], exports: [Key], routes })
      for (let index = 0; index < ${count}; index++) below = S.defineModule({ name: 'm' + index, ${step} })
      const report = (error) => error.problems.map(({ code }) => code).join()
      console.log(await S.createContainer(below).then((container) => container.describe() && 'booted', report))`
    const args = ['--max-old-space-size=256', '--input-type=module', '-e', program]
    const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' })
    return stdout.trim() || stderr
  }

  it.each([
    ['imports: [below], exports: [below], binds: uses(index)', 5000, 'booted'],
    ['imports: [below], exports: [Key], binds: uses(index)', 5000, 'booted'],
    ['imports: [below], exports: [Key, below], setup() {}', 5000, 'booted'],
    ['routes: [S.routeModule("/a", below)], setup() {}', 1400, 'booted'],
    ['routes: [S.routeModule("/a", below)]', 5000, 'FST_SCOPES_TOO_LARGE'],
    ['routes: [S.routeModule("/a", below), S.routeModule("/b", below)]', 10, 'booted'],
    ['routes: [S.routeModule("/a", below), S.routeModule("/b", below)], setup() {}', 40, 'FST_SCOPES_TOO_LARGE'],
  ])('{ %s } %i deep: %s', (step, count, outcome) => {
    expect(outcomeOf(step, count)).toBe(outcome)
  })
})
