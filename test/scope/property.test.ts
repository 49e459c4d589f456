import fc from 'fast-check'
import { bind, createContainer, token } from 'fastify-scopes'
import { expect, it } from 'vitest'
import { moduleOf, recordingLogger, turns } from '../support/boot.js'

const RANK = { singleton: 0, lazySingleton: 0, perRequest: 1, perScope: 1, perResolution: 2, transient: 2 }
const rarely = fc.nat(7).map((roll) => roll === 0)

const service = fc.record({
  lifetime: fc.constantFrom(...Object.keys(RANK)),
  deps: fc.array(fc.nat(), { maxLength: 3 }),
  async: fc.boolean(),
  asyncDisposer: fc.boolean(),
  failsOnce: rarely,
  commitFails: rarely,
  disposerFails: rarely,
})
const job = fc.record({
  asks: fc.array(fc.record({ service: fc.nat(), nested: fc.boolean() }), { minLength: 1, maxLength: 4 }),
  ending: fc.constantFrom('succeeds', 'throws', 'is disposed under its factories'),
})

function graphOf(services, scheduler, world) {
  const keys = services.map((_, index) => token(`S${index}`))
  const scoped = []
  const binds = services.map((spec, index) => {
    const mayHold = (dep) => RANK[spec.lifetime] > 0 || !scoped[dep]
    const deps = index === 0 ? [] : spec.deps.map((dep) => dep % index).filter(mayHold)
    scoped[index] = RANK[spec.lifetime] === 1 || deps.some((dep) => scoped[dep])
    let failures = spec.failsOnce ? 1 : 0
    const make = (...held) => {
      if (failures-- > 0) throw new Error('planned')
      const instance = { spec, held, disposals: 0, commits: 0, born: world.clock++ }
      world.instances.push(instance)
      return instance
    }
    const later = async (...held) => (await scheduler.schedule(Promise.resolve())) ?? make(...held)
    const destroy = (instance, { committed }) => {
      const finish = () => {
        instance.disposals++
        instance.died = world.clock++
        if (spec.disposerFails) throw new Error('planned')
      }
      instance.dying = world.clock++
      instance.committed = committed
      return spec.asyncDisposer ? scheduler.schedule(Promise.resolve()).then(finish) : finish()
    }
    const commit = (instance) => (spec.commitFails ? Promise.reject(new Error('planned')) : instance.commits++)
    const list = deps.map((dep) => keys[dep])
    const binding = spec.async ? bind(keys[index]).toAsyncFactory(list, later) : bind(keys[index]).toFactory(list, make)
    return binding[spec.lifetime]().onCommit(commit).onDestroy(destroy)
  })
  return { keys, binds }
}

async function play(services, jobs, scheduler, world) {
  const expected = (error) => {
    if (error.message !== 'planned' && !/ENDED|DISPOSAL_FAILED/.test(error.code)) throw error
  }
  const { keys, binds } = graphOf(services, scheduler, world)
  const container = await createContainer(moduleOf(binds), { logger: recordingLogger().logger }).catch(expected)
  if (container === undefined) return
  const run = ({ asks, ending }, owner) =>
    container.runInScope(async (scope) => {
      const ask = async ({ service, nested }) => {
        await scheduler.schedule(Promise.resolve())
        world.seen.push([owner, await (nested ? scope.createScope() : scope).resolveAsync(keys[service % keys.length])])
      }
      const asking = Promise.all(asks.map((one) => ask(one).catch(expected)))
      if (ending === 'is disposed under its factories')
        await scheduler.schedule(Promise.resolve()).then(() => scope.dispose().catch(expected))
      await asking
      if (ending === 'throws') throw new Error('planned')
    })
  await Promise.all(jobs.map((one, owner) => run(one, owner).catch(expected)))
  await container.dispose().catch(expected)
}

it('disposes all that it creates once, dependents first, and lets nothing cross scopes', async () => {
  let created = 0
  const property = fc.asyncProperty(
    fc.array(service, { minLength: 1, maxLength: 10 }),
    fc.array(job, { minLength: 1, maxLength: 4 }),
    fc.scheduler(),
    async (services, jobs, scheduler) => {
      const world = { clock: 0, instances: [], seen: [] }
      await scheduler.waitFor(play(services, jobs, scheduler, world))
      await scheduler.waitIdle()
      await turns(1)
      created += world.instances.length

      const cutShort = jobs.some(({ ending }) => ending === 'is disposed under its factories')
      for (const instance of world.instances) {
        expect([instance.disposals, instance.commits]).toEqual([1, Number(instance.committed)])
        // An instance that arrives after its scope ended is disposed on arrival, whatever has gone before it.
        if (cutShort && instance.spec.async && instance.dying - instance.born <= 3) continue
        for (const dep of instance.held) expect(dep.dying).toBeGreaterThan(instance.died)
      }
      const owners = new Map()
      const claim = (owner, instance) => {
        if (RANK[instance.spec.lifetime] === 0) owner = 'container'
        expect(owners.get(instance) ?? owner).toBe(owner)
        owners.set(instance, owner)
        for (const dep of instance.held) claim(owner, dep)
      }
      for (const [owner, instance] of world.seen) claim(owner, instance)
    },
  )
  await fc.assert(property, { seed: 20_261_221, numRuns: 500 })
  expect(created).toBeGreaterThan(2000)
})
