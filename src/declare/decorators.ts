import 'reflect-metadata'
import { invalidOption } from '../errors/wiring.js'
import { type Annotations, annotate, type ControllerOptions, type RouteOptions } from './annotations.js'
import type { Dependency } from './dependencies.js'
import type { RouteMethod } from './module.js'

/** Works as a legacy and as a standard decorator. */
export type Decorator = (target: object | undefined, context?: unknown, position?: unknown) => void

interface Decorated {
  readonly annotations: Annotations
  readonly name: string | symbol
  readonly isMethod: boolean
}

function decorated(target: object | undefined, context: unknown, position: unknown): Decorated {
  const standard =
    typeof context === 'object' && context !== null ? (context as ClassMemberDecoratorContext) : undefined
  const onClass = typeof target === 'function'
  if (standard ? standard.static || standard.private : onClass && context !== undefined) {
    throw invalidOption(`The decorated member ${String(standard?.name ?? context)}`, 'neither static nor #private')
  }
  if (standard !== undefined) {
    if (!standard.metadata) throw invalidOption('The compiler', 'one with decorator metadata (TypeScript 5.2 or later)')
    return { annotations: annotate(standard.metadata), name: standard.name, isMethod: standard.kind === 'method' }
  }
  return {
    annotations: annotate(onClass ? target : (target as object).constructor),
    name: context as string | symbol,
    isMethod: typeof (position as PropertyDescriptor | undefined)?.value === 'function',
  }
}

/** Marks a class so that the compiler emits the types of its constructor's parameters. */
export function Injectable(): Decorator {
  return (target, context) => {
    decorated(target, context, undefined)
  }
}

/** Names the dependency of a constructor parameter or a field, or those of a method to call after construction. */
export function Inject(dependency: Dependency, ...others: Dependency[]): Decorator {
  return (target, context, position) => {
    const { annotations, name, isMethod } = decorated(target, context, position)
    if (typeof position !== 'number') annotations.members.push({ name, call: isMethod, deps: [dependency, ...others] })
    else if (name === undefined) annotations.parameters.set(position, dependency)
    else throw invalidOption(`@Inject for the method ${String(name)}`, 'on the method, listing all its dependencies')
  }
}

/**
 * Marks a class whose methods are routes, all below `prefix`. Each of its routes gets `options`: hooks add up, `config`
 * and `schema` merge by key, and otherwise the route wins. Without decorators, write `static routeOptions = { … }`.
 */
export function Controller(prefix = '', options?: ControllerOptions): Decorator {
  return (target, context) => {
    Object.assign(decorated(target, context, undefined).annotations, { prefix, options })
  }
}

/** A legacy or standard decorator for a method that takes the dependencies `D` after `request` and `reply`. */
export interface InjectingDecorator<D extends readonly Dependency[]> {
  (target: object, name: string | symbol, descriptor: { readonly value?: RouteMethod<D> }): void
  (method: RouteMethod<D>, context: { readonly kind: 'method' }): void
}

/** Serves a controller's method at `path`, with Fastify's own route options and `inject`. */
export interface RouteDecorator {
  <const D extends readonly Dependency[]>(
    path: string,
    options: RouteOptions<D> & { readonly inject: D },
  ): InjectingDecorator<D>
  (path?: string, options?: ControllerOptions): Decorator
}

const routeFor =
  (method: string): RouteDecorator =>
  (path: unknown = '', options: RouteOptions = {}): Decorator =>
  (target, context, position) => {
    const { annotations, name } = decorated(target, context, position)
    if (typeof path !== 'string') throw invalidOption(`The path of the route ${String(name)}`, 'a string')
    annotations.routes.push({ method, path, handler: name, options })
  }

/** Serves a controller's method for GET: `@Get(path?, options?)`. */
export const Get: RouteDecorator = routeFor('GET')
/** {@link Get} for POST. */
export const Post: RouteDecorator = routeFor('POST')
/** {@link Get} for PUT. */
export const Put: RouteDecorator = routeFor('PUT')
/** {@link Get} for PATCH. */
export const Patch: RouteDecorator = routeFor('PATCH')
/** {@link Get} for DELETE. */
export const Delete: RouteDecorator = routeFor('DELETE')
/** {@link Get} for HEAD. */
export const Head: RouteDecorator = routeFor('HEAD')
/** {@link Get} for OPTIONS. */
export const Options: RouteDecorator = routeFor('OPTIONS')
/** {@link Get} for every method. */
export const All: RouteDecorator = routeFor('ALL')
