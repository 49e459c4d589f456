// In its fast mode, without the checks of cycles and lifetimes at run time. It finds the unit's `dispose` by itself.
import { Container } from '@inferdi/inferdi'
import { keep } from '../graphs/ledger.js'

const KINDS = { singleton: 'singleton', perRequest: 'scoped', transient: 'transient' }

export function job({ services }) {
  const now = { request: undefined }
  const root = new Container({ strict: false }).registerFactory('request', () => now.request, 'transient')
  for (const { name, type, deps, lifetime } of services) root.registerClass(name, type, deps, KINDS[lifetime])
  const top = services.at(-1).name
  return async (request) => {
    const scope = root.createScope()
    now.request = request
    try {
      return keep(scope.get(top)).handle(request)
    } finally {
      await scope.dispose()
    }
  }
}
