import 'reflect-metadata'
import { container, inject, injectable, Lifecycle } from 'tsyringe'
import { keep } from '../graphs/ledger.js'

const LIFECYCLES = {
  singleton: Lifecycle.Singleton,
  perRequest: Lifecycle.ContainerScoped,
  transient: Lifecycle.Transient,
}

export function job({ services }) {
  for (const { name, type, deps, lifetime } of services) {
    for (const [index, dep] of deps.entries()) inject(dep)(type, undefined, index)
    injectable()(type)
    container.register(name, { useClass: type }, { lifecycle: LIFECYCLES[lifetime] })
  }
  const top = services.at(-1).name
  return async (request) => {
    const scope = container.createChildContainer().register('request', { useValue: request })
    try {
      return keep(scope.resolve(top)).handle(request)
    } finally {
      await scope.dispose()
    }
  }
}
