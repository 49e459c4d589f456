import 'reflect-metadata'
import { annotationsOf } from '../../declare/annotations.js'
import type { Member } from '../../declare/binding-data.js'
import { type Class, isClass, lineage, nameOf } from '../../declare/keys.js'
import { hiddenParameters } from '../../errors/warnings.js'
import { shortList, undeclared, untyped, wrongEntry } from '../../errors/wiring.js'
import type { Describe } from '../check/problems.js'
import type { GraphOptions } from '../options.js'
import { callsParentItself, hidesParameters, isClassSyntax } from './class-syntax.js'

export interface Reporter {
  fault(describe: Describe): void
  warn(describe: Describe): void
}

// What compilers emit for a type that has no class of its own at run time.
const ERASED = new Set<unknown>([Object, Function, String, Number, Boolean, Symbol, BigInt, Array, Promise])

const hasParent = (type: Class): boolean => lineage(type).length > 1

/** Whether a class with no parameters hands its arguments to its parent, as the implicit constructor does. */
const forwardsArguments = (type: Class): boolean => hasParent(type) && !callsParentItself(type)

const isBuiltIn = (type: Class): boolean => (globalThis as Record<string, unknown>)[type.name] === type

/** How many parameters the constructor that really runs takes. Old-style and built-in bases take none that matter. */
function arityOf(type: Class): number {
  for (const next of lineage(type)) {
    if (next !== type && (!isClassSyntax(next) || isBuiltIn(next))) break
    if (next.length > 0 || !forwardsArguments(next)) return next.length
  }
  return 0
}

/** Whether the constructor that really runs is a function that stands in for a class, or may do. */
function isOpaque(type: Class): boolean {
  const last = lineage(type).find((next) => !forwardsArguments(next))
  if (last === undefined || last.length > 0 || isClassSyntax(last) || !hidesParameters(last)) return false
  // A wrapper usually shares or extends the prototype of what it wraps.
  const wrapped = [last.prototype, Object.getPrototypeOf(last.prototype)]
    .map((prototype) => (prototype as object | null)?.constructor)
    .find((other) => other !== last && other?.name !== 'Object' && isClass(other))
  return wrapped === undefined || arityOf(wrapped as Class) > 0 || 'inject' in wrapped
}

function complete(type: Class, list: unknown, report: Reporter): readonly unknown[] {
  if (!Array.isArray(list)) {
    report.fault((path) => wrongEntry(`the dependency list of ${nameOf(type)}`, 'an array', list, path))
    return []
  }
  const arity = arityOf(type)
  if (list.length < arity) report.fault((path) => shortList(nameOf(type), list.length, arity, path))
  return list
}

function annotated(type: Class, options: GraphOptions, report: Reporter): readonly unknown[] | undefined {
  const types: unknown[] | undefined = Reflect.getOwnMetadata('design:paramtypes', type)
  const named = new Map<number, unknown>(annotationsOf(type)?.parameters)
  options.injectionPoints?.(type)?.parameters?.forEach((dependency, index) => {
    if (dependency !== undefined) named.set(index, dependency)
  })
  if (types === undefined && named.size === 0) return undefined

  const usable = (index: number): boolean => named.has(index) || (isClass(types?.[index]) && !ERASED.has(types[index]))
  const required = Math.max(type.length, ...[...named.keys()].map((index) => index + 1))
  const list: unknown[] = []
  // Parameters past `required` have defaults, which stand from the first one that has no class.
  for (let index = 0; index < required || usable(index); index++) {
    if (usable(index)) list.push(named.has(index) ? named.get(index) : types?.[index])
    else if (types === undefined) report.fault((path) => undeclared(nameOf(type), required, true, path))
    else report.fault((path) => untyped(`argument ${index + 1} of ${nameOf(type)}`, path))
  }
  return list
}

/** What to pass to a class's constructor: the binding's list, else `static inject`, else its decorators. */
export function parametersOf(
  type: Class,
  listed: unknown,
  options: GraphOptions,
  report: Reporter,
): readonly unknown[] {
  // An empty list at the binding is deliberate: a foreign class whose parameters are all optional.
  if (listed !== undefined)
    return Array.isArray(listed) && listed.length === 0 ? listed : complete(type, listed, report)
  const { inject } = type as { inject?: unknown }
  for (const next of lineage(type)) {
    if (Object.hasOwn(next, 'inject')) return complete(type, inject, report)
    const list = annotated(next, options, report)
    if (list !== undefined) return list
    if (next.length > 0 ? inject === undefined : !forwardsArguments(next)) break
  }
  const arity = arityOf(type)
  if (arity > 0) report.fault((path) => undeclared(nameOf(type), arity, annotationsOf(type) !== undefined, path))
  else if (isOpaque(type)) report.warn((path) => hiddenParameters(nameOf(type), path))
  return []
}

export const hasDecoratedRoute = (type: Class | undefined, name: PropertyKey): boolean =>
  type !== undefined &&
  lineage(type).some((next) => annotationsOf(next)?.routes.some(({ handler }) => handler === name))

/** The properties and methods to inject, base classes first. A later word on one name replaces an earlier. */
export function membersOf(
  type: Class | undefined,
  listed: readonly Member[],
  options: GraphOptions,
  isHandler = (name: PropertyKey): boolean => hasDecoratedRoute(type, name),
): readonly Member[] {
  const members = (type === undefined ? [] : lineage(type).reverse()).flatMap((next): Member[] => {
    const { properties = {}, methods = {} } = options.injectionPoints?.(next) ?? {}
    return [
      // What `@Inject` lists on a handler is for its route.
      ...(annotationsOf(next)?.members ?? []).filter(({ name, call }) => !(call && isHandler(name))),
      ...Reflect.ownKeys(properties).map((name) => ({ name, call: false, deps: [properties[name]] }) as Member),
      ...Reflect.ownKeys(methods).map((name) => ({ name, call: true, deps: methods[name] }) as Member),
    ]
  })
  if (members.length === 0) return listed
  return [
    ...members.filter(
      ({ name }, index) => ![...members.slice(index + 1), ...listed].some((later) => later.name === name),
    ),
    ...listed,
  ]
}
