import { annotationsOf } from '../../declare/annotations.js'
import { commits, type Member } from '../../declare/binding-data.js'
import { type Class, isClass, type Key, lineage, nameOf, Token } from '../../declare/keys.js'
import { SESSION } from '../../declare/scope-kinds.js'
import { nestLeftover } from '../../errors/nestjs.js'
import { promiseNotAwaited } from '../../errors/results.js'
import { handlerAsInjectionMethod, parameterOfNoRoute } from '../../errors/route-warnings.js'
import { commitsWithoutLifetime, notAwaited, probablyAbstract } from '../../errors/warnings.js'
import { type Misuse, misuse, wrongEntry } from '../../errors/wiring.js'
import { isAsyncFunction } from '../../util/promises.js'
import { leftOnService } from '../check/nestjs.js'
import type { Problems } from '../check/problems.js'
import { type Build, type Op, stepOf } from '../node.js'
import type { GraphOptions } from '../options.js'
import { hasDecoratedRoute, membersOf, parametersOf, type Reporter } from './class-dependencies.js'
import { isEmptyClass } from './class-syntax.js'
import { methodOf } from './handlers.js'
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
  const { onDestroy, onCommit, onRollback } = op.callbacks
  if (op.make === 'lend' || onDestroy.length + onCommit.length + onRollback.length > 0) return true
  const prototype = op.make === 'new' && op.owns ? (op.target as Class<object>).prototype : undefined
  return prototype !== undefined && (Symbol.asyncDispose in prototype || Symbol.dispose in prototype)
}

function warnOfDoubts({ data, inner }: Provider, { warn }: Reporter): void {
  const { source, onCreate, lifetime } = data
  // A wrapper and a value have a lifetime without stating one.
  const hasLifetime = lifetime !== undefined || inner !== undefined || source.type === 'value'
  if (commits(data) && !hasLifetime) warn(commitsWithoutLifetime)
  if (source.type === 'factory' && !source.async && isAsyncFunction(source.fn)) {
    warn((path) => notAwaited('toFactory', 'toAsyncFactory', path))
  }
  if (onCreate.some(({ fn, async }) => !async && isAsyncFunction(fn)))
    warn((path) => notAwaited('onCreate', 'onCreateAsync', path))
}

/** `abstract` leaves no trace at run time. This finds the case that can be seen: an empty class that another extends. */
export function checkAbstract(providers: Iterable<Provider>, problems: Problems): void {
  const subclasses = new Map<Class, Class>()
  for (const { class: type } of providers)
    for (const base of type ? lineage(type).slice(1) : []) subclasses.set(base, type as Class)
  for (const provider of providers) {
    const { class: type, data } = provider
    const subclass = data.statesSource ? undefined : subclasses.get(type as Class)
    if (subclass === undefined || !lineage(type as Class).every(isEmptyClass)) continue
    problems.warnings.add(probablyAbstract(nameOf(subclass), [stepOf(provider, data.lifetime ?? 'transient')]))
  }
}

/** What the modules do with a class, besides binding it. */
export interface Roles {
  readonly handlers: ReadonlyMap<Key, ReadonlySet<PropertyKey>>
  readonly moduleHooks: ReadonlyMap<unknown, ReadonlySet<string>>
}

/** What is injected into a new instance. A route's handler is never called for that. */
function injectedMembers(provider: Provider, options: GraphOptions, roles: Roles, report: Reporter): readonly Member[] {
  const { class: type, key, data, label } = provider
  const types = type === undefined ? [] : lineage(type)
  const handlers = [key, ...types].flatMap((one) => roles.handlers.get(one) ?? [])
  const isHandler = (name: PropertyKey): boolean =>
    handlers.some((names) => names.has(name)) || hasDecoratedRoute(type, name)
  // A controller may have a method that only some applications give a route.
  for (const next of handlers.length === 0 ? types : []) {
    for (const name of annotationsOf(next)?.methodParameters?.keys() ?? []) {
      if (!isHandler(name)) report.fault((path) => parameterOfNoRoute(`${label}.${String(name)}`, path))
    }
  }
  return membersOf(type, data.members, options, isHandler).filter(({ name, call }) => {
    if (!call || !isHandler(name)) return true
    report.warn((path) => handlerAsInjectionMethod(`${label}.${String(name)}`, path))
    return false
  })
}

function warnOfNestJs(
  provider: Provider,
  members: readonly Member[],
  options: GraphOptions,
  roles: Roles,
  report: Reporter,
): void {
  const { class: type, data } = provider
  if (type === undefined) return
  const hooks = new Set(provider.identities.flatMap((key) => [...(roles.moduleHooks.get(key) ?? [])]))
  const isNamed = (owner: Class, index: number): boolean =>
    options.injectionPoints?.(owner)?.parameters?.[index] !== undefined
  for (const { kind, subject } of leftOnService(type, { data, members, isNamed, hooks })) {
    report.warn((path) => nestLeftover(kind, subject, path))
  }
}

export function recipeOf(provider: Provider, options: GraphOptions, roles: Roles, report: Reporter): Recipe {
  const { data, label } = provider
  const { source } = data
  const refuse = (kind: Misuse): void => report.fault((path) => misuse(kind, path))
  const wrong = (what: string, expected: string, found: unknown): Recipe => {
    report.fault((path) => wrongEntry(`the ${what} of ${label}`, expected, found, path))
    return { op: BROKEN, wanted: [] }
  }
  const build = (make: Build['make'], target: unknown, list: readonly unknown[], owner: string): Recipe => {
    const members = injectedMembers(provider, options, roles, report)
    for (const { name, call } of members) {
      const method = call && provider.class && methodOf(provider.class, name)
      if (isAsyncFunction(method)) report.warn((path) => promiseNotAwaited({ method: name }, path))
    }
    warnOfNestJs(provider, members, options, roles, report)
    const external = data.external || source.type === 'value'
    const owns = !external && make !== 'lend' && !provider.intercepts
    const op: Build = { type: 'build', make, target, arity: list.length, members, callbacks: data, owns, external }
    if (data.lifetime === 'weakSingleton' && isDisposable(op)) refuse('weakDisposer')
    return { op, wanted: [...argumentsOf(owner, list), ...memberDependencies(owner, members)] }
  }

  if (data.persistence !== undefined && data.lifetime !== SESSION) refuse('persistLifetime')
  if (data.clash === 'append' && data.conditions.length > 0) refuse('conditionalMember')
  warnOfDoubts(provider, report)
  const active = commits(data) || data.onCreate.length + data.onDestroy.length + data.members.length > 0
  switch (source.type) {
    case 'class':
      if (source.class === data.key && data.key instanceof Token) {
        refuse('noSource')
        return { op: BROKEN, wanted: [] }
      }
      if (!isClass(source.class)) return wrong('class', 'a class', source.class)
      return build('new', source.class, parametersOf(source.class, source.deps, options, report), nameOf(source.class))
    case 'factory':
    case 'resource':
      if (!Array.isArray(source.deps)) return wrong('dependency list', 'an array', source.deps)
      if (typeof source.fn !== 'function') return wrong('factory', 'a function', source.fn)
      return build(source.type === 'resource' ? 'lend' : source.async ? 'await' : 'call', source.fn, source.deps, label)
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
