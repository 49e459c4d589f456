// Runs one random application on the library and on the interpreter, and asserts that the same has happened.
import assert from 'node:assert/strict'
import { setImmediate as turn } from 'node:timers/promises'
import { createContainer } from 'fastify-scopes'
import { verifyModule } from 'fastify-scopes/testing'
import { randomApplication, randomFrom } from './generate.js'
import { Interpreter } from './interpreter.js'
import { Batch, Tenant, wire } from './wiring.js'
import { World } from './world.js'

const ignore = () => {}
const logger = { warn: ignore, error: ignore }
const failureOf = (error) => (error.message.startsWith('planned') ? error.message : 'refused')

/** An application that boot accepts. The generator does not know which lifetimes may hold which. */
function soundApplication(seed) {
  const random = randomFrom(seed)
  for (;;) {
    const application = randomApplication(random)
    const { module, options } = wire(application, undefined)
    try {
      verifyModule(module, options)
      return application
    } catch (error) {
      if (!error.problems?.every(({ code }) => /CAPTIVE|ASYNC/.test(code))) throw error
    }
  }
}

/** Calls each deferred dependency that an instance leads to. */
async function exercise(value, world, ownedEnding, seen = new Set()) {
  if (typeof value !== 'function' && typeof value?.get !== 'function') {
    if (typeof value !== 'object' || seen.has(value.id ?? value)) return
    seen.add(value.id ?? value)
    value.ping?.()
    for (const next of value.deps ?? Object.values(value)) await exercise(next, world, ownedEnding, seen)
    return
  }
  if (seen.size > 12) return
  const call = async () => (value.get ? value.get('only') : value({ toJSON: () => 'argument', deps: [] }))
  const result = await call().catch(async (error) => (await turn()) ?? void world.events.push(failureOf(error)))
  await turn()
  if (result === undefined) return
  const instance = result.value ?? result.part ?? result
  world.note('deferred', instance.label, instance)
  await exercise(instance, world, ownedEnding, seen)
  if (result.commit && ownedEnding === 'committed') await result.commit().catch(ignore)
  if (result.commit && ownedEnding !== 'left') await result.dispose().catch(ignore)
}

/** What was built, with instances numbered as they are met, which shows what is shared and not when it was made. */
function shapeOf(results) {
  const numbers = new Map()
  return JSON.stringify(results, (_name, value) => {
    if (typeof value?.get === 'function') return 'map'
    if (value?.id === undefined) return value
    if (numbers.has(value.id)) return numbers.get(value.id)
    return [numbers.set(value.id, numbers.size).size - 1, value.label, value.deps]
  })
}

async function drive({ jobs, overlaps }, world, container, keyOf, [batch, tenantKind]) {
  const results = []
  world.booted = true
  for (const { tenant, asks, ending } of jobs) {
    const work = async (job) => {
      job.enter(tenantKind, tenant)
      const places = { job, nested: job.createScope(), batch: job.createScope(batch) }
      const ask = async ({ target, place, ownedEnding }) => {
        const resolveIn = async (scope) => {
          const instance = await scope.resolveAsync(keyOf(target))
          if (!overlaps) await exercise(instance, world, ownedEnding)
          return instance
        }
        const result = await (place === 'unit' ? job.runInScope(resolveIn) : resolveIn(places[place])).catch(failureOf)
        await turn()
        return result
      }
      if (overlaps) results.push(await Promise.all(asks.map(ask)))
      else for (const one of asks) results.push(await ask(one))
      if (ending === 'throws') throw new Error('planned work')
      if (ending === 'fails') job.fail()
      else await places.batch.commit().catch(ignore)
    }
    // A disposer that throws is in the events already.
    const outcome = await container
      .runInScope(work)
      .catch((error) => (error.errors?.length ? undefined : failureOf(error)))
    results.push(outcome)
  }
  await container.dispose().catch(ignore)
  return shapeOf(results)
}

/** Which of two overlapping builds goes on first is open, so there the order is checked only against itself. */
function checkOrder(world) {
  const ends = new Map()
  for (const [position, event] of world.events.entries()) {
    const [, label, id] = /^(?:destroy|dispose) (\S+) #(\d+)/.exec(event) ?? []
    if (world.instances[id]?.label !== label || id === undefined) continue
    assert(!ends.has(Number(id)), `${event} twice`)
    ends.set(Number(id), position)
  }
  for (const { id, label, deps } of world.instances) {
    for (const dep of deps) assert(!(ends.get(dep?.id) < ends.get(id)), `${label} #${id} has outlasted #${dep?.id}`)
  }
}

const withoutIds = (events) => events.map((event) => event.replace(/#\S+| of .*/g, '')).sort()

/** Gives the events, for the caller to see that the runs are not empty. */
export async function compare(seed) {
  const application = soundApplication(seed)
  const { overlaps, services } = application
  const newWorld = () => {
    const { below } = randomFrom(seed)
    return new World(overlaps, async () => {
      for (let turns = overlaps ? below(3) : 0; turns > 0; turns--) await turn()
    })
  }
  const [actual, expected] = [newWorld(), newWorld()]
  const { module, options, keys } = wire(application, actual)
  // Boot fails if a weak singleton below another is given something to dispose, which only shows then.
  const container = await createContainer(module, { ...options, logger }).catch(failureOf)
  const interpreter = await new Interpreter(application, expected).start().catch(failureOf)
  const message = `seed ${seed}`
  if (typeof container === 'string' || typeof interpreter === 'string') {
    assert.equal(container, interpreter, message)
    return []
  }
  const built = await drive(application, actual, container, (index) => keys[index], [Batch, Tenant])
  const shouldBuild = await drive(application, expected, interpreter, (index) => index, ['batch', 'tenant'])
  try {
    if (!overlaps) assert.deepEqual(actual.events, expected.events)
    // Under overlap, it is also open how many builds meet a failure, and which resolve makes a shared service and so
    // shares its per-resolution instances with it.
    const isRace = overlaps && (services.some(({ fails }) => fails) || built.includes('refused'))
    if (overlaps && services.some(({ lifetime }) => lifetime === 'perResolution'))
      return checkOrder(actual) ?? actual.events
    if (overlaps && !isRace) assert.deepEqual(withoutIds(actual.events), withoutIds(expected.events))
    if (!isRace || !services.some(({ fails }) => fails === 'commit')) assert.equal(built, shouldBuild)
    if (overlaps) checkOrder(actual)
  } catch (error) {
    throw Object.assign(error, { message: `${message}: ${error.message}`, application })
  }
  return actual.events
}
