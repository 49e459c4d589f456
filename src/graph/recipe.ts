import type { Member } from '../declare/binding-data.js'
import { type Class, isClass, nameOf, Token } from '../declare/keys.js'
import { SESSION } from '../declare/scope-kinds.js'
import { type Misuse, misuse, wrongEntry } from '../errors/wiring.js'
import { membersOf, parametersOf, type Report } from './class-dependencies.js'
import type { Build, Op } from './node.js'
import type { GraphOptions } from './options.js'
import type { Provider } from './provider.js'

/** One dependency as it was declared, not yet known to be valid. */
export interface Wanted {
  readonly dependency: unknown
  readonly position: () => string
}

/** What a binding does, and what it asks for. */
export interface Recipe {
  readonly op: Op
  readonly wanted: readonly Wanted[]
}

export const BROKEN: Op = { type: 'constant', value: undefined }

export const argumentsOf = (owner: string, list: readonly unknown[]): Wanted[] =>
  Array.from(list, (dependency, index) => ({ dependency, position: () => `argument ${index + 1} of ${owner}` }))

export const memberDependencies = (owner: string, members: readonly Member[]): Wanted[] =>
  members.flatMap(({ name, deps }) =>
    deps.map((dependency) => ({ dependency, position: () => `${owner}.${String(name)}` })),
  )

/** Whether its instances are known, before any is made, to need ending. */
export function isDisposable(op: Op): boolean {
  if (op.type !== 'build') return false
  if (op.callbacks.onDestroy.length + op.callbacks.onCommit.length > 0) return true
  const prototype = op.make === 'new' ? (op.target as Class<object>).prototype : undefined
  return prototype !== undefined && (Symbol.asyncDispose in prototype || Symbol.dispose in prototype)
}

export function recipeOf(provider: Provider, options: GraphOptions, report: Report): Recipe {
  const { data, label } = provider
  const { source } = data
  const refuse = (kind: Misuse): void => report((path) => misuse(kind, path))
  const wrong = (what: string, expected: string, found: unknown): Recipe => {
    report((path) => wrongEntry(`the ${what} of ${label}`, expected, found, path))
    return { op: BROKEN, wanted: [] }
  }
  const build = (make: Build['make'], target: unknown, list: readonly unknown[], owner: string): Recipe => {
    const members = membersOf(provider.class, data.members, options)
    const owns = source.type !== 'value' && !provider.intercepts
    const op: Build = { type: 'build', make, target, arity: list.length, members, callbacks: data, owns }
    if (data.lifetime === 'weakSingleton' && isDisposable(op)) refuse('weakDisposer')
    return { op, wanted: [...argumentsOf(owner, list), ...memberDependencies(owner, members)] }
  }

  if (data.persistence !== undefined && data.lifetime !== SESSION) refuse('persistLifetime')
  if (data.clash === 'append' && data.condition !== undefined) refuse('conditionalMember')
  const active = data.onCreate.length + data.onCommit.length + data.onDestroy.length + data.members.length > 0
  switch (source.type) {
    case 'class':
      if (source.class === data.key && data.key instanceof Token) {
        refuse('noSource')
        return { op: BROKEN, wanted: [] }
      }
      if (!isClass(source.class)) return wrong('class', 'a class', source.class)
      return build('new', source.class, parametersOf(source.class, source.deps, options, report), nameOf(source.class))
    case 'factory':
      if (!Array.isArray(source.deps)) return wrong('dependency list', 'an array', source.deps)
      if (typeof source.fn !== 'function') return wrong('factory', 'a function', source.fn)
      return build(source.async ? 'await' : 'call', source.fn, source.deps, label)
    case 'value':
      return active
        ? build('call', () => source.value, [], label)
        : { op: { type: 'constant', value: source.value }, wanted: [] }
    case 'alias':
      if (active || data.lifetime !== undefined) refuse('passive')
      return {
        op: { type: 'alias' },
        wanted: [{ dependency: source.target, position: () => `the target of ${label}` }],
      }
    case 'supplied':
      if (active) refuse('passive')
      return { op: { type: 'supplied', key: provider.key, optional: false }, wanted: [] }
  }
}
