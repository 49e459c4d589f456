// Its request scope is one `get` call, which is its fastest way. It disposes nothing there, so the job does.
import 'reflect-metadata'
import { Container, decorate, inject, injectable } from 'inversify'
import { keep } from '../graphs/ledger.js'

const SCOPES = { singleton: 'inSingletonScope', perRequest: 'inRequestScope', transient: 'inTransientScope' }

export function job({ services }) {
  const container = new Container()
  const now = { request: undefined, unit: undefined }
  container.bind('request').toDynamicValue(() => now.request)
  for (const { name, type, deps, lifetime } of services) {
    for (const [index, dep] of deps.entries()) decorate(inject(dep), type, index)
    decorate(injectable(), type)
    const binding = container.bind(name).to(type)[SCOPES[lifetime]]()
    if (name === 'unit') binding.onActivation((_context, unit) => Object.assign(now, { unit }).unit)
  }
  const top = services.at(-1).name
  return async (request) => {
    now.request = request
    try {
      return keep(container.get(top)).handle(request)
    } finally {
      await now.unit.dispose()
    }
  }
}
