import { createInjector, Scope } from 'typed-inject'
import { keep } from '../graphs/ledger.js'

export function job({ services }) {
  for (const { type, deps } of services) type.inject = deps
  const provide = (injector, { name, type, lifetime }) =>
    injector.provideClass(name, type, lifetime === 'transient' ? Scope.Transient : Scope.Singleton)
  const root = services.filter(({ lifetime }) => lifetime !== 'perRequest').reduce(provide, createInjector())
  const scoped = services.slice(0, -1).filter(({ lifetime }) => lifetime === 'perRequest')
  const top = services.at(-1).type
  return async (request) => {
    const scope = root.provideValue('request', request)
    try {
      return keep(scoped.reduce(provide, scope).injectClass(top)).handle(request)
    } finally {
      await scope.dispose()
    }
  }
}
