import { bind, defineModule, injected, injectedHook, lazy, route, token } from 'fastify-scopes'

/** Each module, and those that it imports besides `config` and `database`. */
const AREAS = {
  config: '',
  database: '',
  events: '',
  storage: '',
  audit: 'events',
  users: 'audit events',
  auth: 'users audit',
  mail: 'users storage',
  media: 'storage',
  catalogue: 'media events',
  search: 'catalogue events',
  tax: '',
  pricing: 'catalogue tax',
  inventory: 'catalogue events audit',
  promotions: 'pricing users',
  reviews: 'catalogue users media',
  cart: 'pricing promotions inventory',
  payments: 'users audit events',
  shipping: 'inventory tax',
  orders: 'cart payments shipping mail events',
  invoices: 'orders tax storage mail',
  returns: 'orders payments inventory',
  support: 'orders users mail auth',
  reports: 'invoices returns inventory',
  admin: 'auth reports support promotions search reviews',
}

const classNamed = (name, inject) =>
  Object.defineProperty(
    class {
      static inject = inject
      list() {}
      create() {}
    },
    'name',
    { value: name },
  )

/** 300 services in 25 modules, layered as in a real shop, with three routes for each module. */
export function largeApp() {
  const made = new Map()
  for (const [name, uses] of Object.entries(AREAS)) {
    const others = uses.split(' ').flatMap((other) => made.get(other) ?? [])
    const [config, database] = [made.get('config'), made.get('database')]
    const binds = []
    const title = name[0].toUpperCase() + name.slice(1)
    const add = (role, lifetime, deps) => {
      const key = token(title + role)
      const binding = bind(key).toFactory(deps.filter(Boolean), () => ({}))
      binds.push(binding[lifetime]())
      return key
    }
    const settings = add('Settings', 'singleton', [config?.settings])
    const client = add('Client', 'singleton', [settings])
    const cache = add('Cache', 'singleton', [settings])
    const mapper = add('Mapper', 'transient', [])
    const store = add('Store', 'perRequest', [mapper, database?.service])
    const queries = add('Queries', 'perRequest', [store, cache])
    const policy = add('Policy', 'perRequest', [queries, others[0]?.service])
    const validator = add('Validator', 'transient', [settings])
    const service = add('Service', 'perRequest', [store, validator, client, ...others.map((one) => one.service)])
    const exporter = add('Exporter', 'perRequest', [queries, lazy(client)])
    const Controller = classNamed(`${title}Controller`, [service, queries])
    const Admin = classNamed(`${title}AdminController`, [service, policy])
    const module = defineModule({
      name,
      imports: [config, database, ...others].flatMap((one) => one?.module ?? []),
      binds,
      exports: [settings, service],
      routes: [
        route('GET', `/${name}`, Controller, 'list'),
        route('POST', `/${name}`, Admin, 'create', { preHandler: injectedHook([policy], function authorize() {}) }),
      ],
      setup: (app) =>
        void app.get(
          `/${name}/export`,
          injected([exporter], () => []),
        ),
    })
    made.set(name, { module, settings, service })
  }
  return defineModule({ name: 'app', imports: [...made.values()].map(({ module }) => module) })
}
