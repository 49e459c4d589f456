// A random application as the library's bindings.
import * as library from 'fastify-scopes'

const { all, bind, bundle, decorate, defineModule, defineScope, fresh, genericToken, intercept, named, optional } =
  library
const { token, value } = library

export const Batch = defineScope('batch')
export const Tenant = defineScope('tenant', { key: () => undefined })

export function wire({ services, genericLifetime }, world) {
  const keys = services.map(({ index }) => token(`S${index}`))
  const [Flavour, Argument, Absent, Named] = ['Flavour', 'Argument', 'Absent', 'Named'].map((name) => token(name))
  const Box = genericToken('Box')
  const binds = [bind(Flavour).toValue('plain'), bind(Argument).toValue('no argument')]
  const overrides = []
  const boxes = new Set()
  const lasting = (binding, lifetime) =>
    ({ batch: Batch, tenant: Tenant })[lifetime]
      ? binding.per(lifetime === 'batch' ? Batch : Tenant)
      : binding[lifetime]()
  const properties = new Map()

  function box(content) {
    const key = Box.of(content)
    const binding = bind(key).toFactory([content], (held) => world.make('Box', undefined, [held]))
    if (!boxes.has(key)) binds.push(binding[genericLifetime]())
    boxes.add(key)
    return key
  }

  let aliases = 0
  function dependencyOf({ form, target, isAsync }) {
    const key = keys[target]
    const deferred = (...args) => Reflect.get(library, isAsync ? `${form}Async` : form)(...args)
    switch (form) {
      case 'direct':
        return key
      case 'optional':
        return optional(key)
      case 'fresh':
        return fresh(key)
      case 'named':
        binds.push(bind(Named).toAlias(key).named(`n${++aliases}`))
        return named(Named, `n${aliases}`)
      case 'all': {
        const Members = token('Members')
        binds.push([keys[0], key].map((member) => bind(Members).toAlias(member).append()))
        return all(Members)
      }
      case 'bundle':
        return bundle({ service: key, flavour: Flavour })
      case 'generic':
        return box(key)
      case 'nested':
        return box(box(key))
      case 'flavour':
        return Flavour
      case 'argument':
        return Argument
      case 'absent':
        return optional(Absent)
      case 'constant':
        return value(7)
      case 'keyed': {
        const Choices = token('Choices')
        binds.push(bind(Choices).toAlias(key).named('only'))
        return deferred(Choices)
      }
      case 'factory':
        return deferred(key, [Argument])
      case 'injector': {
        class Target {}
        properties.set(Target, { properties: { part: key } })
        return deferred(Target)
      }
      default:
        return deferred(key)
    }
  }

  function sourceOf(service) {
    const { index, source, ending } = service
    const [label, start, deps] = [`S${index}`, bind(keys[index]), service.deps.map(dependencyOf)]
    function dispose() {
      world.run('dispose', label, service, this)
    }
    const disposable = ending === 'implicit' || ending === 'external' ? { [Symbol.dispose]: dispose } : {}
    const make = (...held) => world.make(label, service, held, { ...disposable })
    const later = async (...held) => (await world.pause()) ?? make(...held)
    class Service {
      constructor(...held) {
        world.make(label, service, held, this)
      }
    }
    Object.assign(Service.prototype, disposable)
    const lend = async (use, ...held) => {
      const instance = await later(...held)
      await use(instance).then(
        () => world.note('give back', label, instance),
        () => world.note('take back', label, instance),
      )
    }
    return {
      class: () => start.toClass(Service, deps),
      factory: () => start.toFactory(deps, make),
      async: () => start.toAsyncFactory(deps, later),
      resource: () => start.toResource(deps, lend),
      passOn: () => start.toFactory(deps, (first) => first),
      alias: () => start.toAlias(deps[0]),
      value: () => start.toValue({ id: label, label, deps: [], ping: () => label }),
    }[source]()
  }

  function bindingOf(service) {
    const { index, source, lifetime, onCreate, commits, rollsBack, ending } = service
    let binding = sourceOf(service)
    if (source === 'alias' || source === 'value') return binding
    const step = (name) => (instance) => world.run(name, `S${index}`, service, instance)
    if (onCreate === 'sync') binding = binding.onCreate(step('create'))
    if (onCreate === 'async')
      binding = binding.onCreateAsync(async (one) => (await world.pause()) ?? step('create')(one))
    if (commits) binding = binding.onCommit(step('commit'))
    if (rollsBack) binding = binding.onRollback(step('roll back'))
    if (ending === 'external') binding = binding.external()
    if (ending === 'stated')
      binding = binding.onDestroy((one, outcome) => world.run('destroy', `S${index}`, service, one, outcome))
    return lasting(binding, lifetime)
  }

  const own = services.map((service) => {
    const { index, overridden, decorated, flavour } = service
    const [key, binding] = [keys[index], bindingOf(service)]
    if (overridden) overrides.push(binding)
    if (decorated)
      binds.push(decorate(key).toFactory([key, Flavour], (...held) => world.make(`D${index}`, undefined, held)))
    if (flavour)
      binds.push(
        bind(Flavour)
          .toValue(`${flavour === 'when' ? 'for' : 'within'} S${index}`)
          [flavour](key),
      )
    return overridden ? bind(key).toValue('overridden') : binding
  })
  const rule = intercept(
    ({ key }) => services[keys.indexOf(key)]?.intercepted === true,
    [],
    (call) => {
      if (call.method === 'ping') world.note('intercept', 'ping', call.target)
      return call.proceed()
    },
  )
  const module = defineModule({ name: 'random', binds: [own, binds, rule] })
  return { module, keys, options: { overrides, injectionPoints: (type) => properties.get(type) } }
}
