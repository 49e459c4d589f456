// The shop behind hooks, where one singleton needs the caller of each request. By hand there is no such singleton.
import hooks from './hooks.js'

class Visitors {
  constructor(caller) {
    this.caller = caller
  }
  knows(request) {
    return this.caller().request.id === request.id
  }
}

const top = hooks.services.at(-1)

class Shop extends top.type {
  constructor(checkout, audit, visitors) {
    super(checkout, audit)
    this.visitors = visitors
  }
  handle(request) {
    return { ok: super.handle(request).ok && this.visitors.knows(request) }
  }
}

export default {
  ...hooks,
  services: [
    ...hooks.services.slice(0, -1),
    { name: 'visitors', type: Visitors, deps: [], current: 'caller', lifetime: 'singleton' },
    { ...top, type: Shop, deps: [...top.deps, 'visitors'] },
  ],
}
