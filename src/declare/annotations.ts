import type { RouteShorthandOptions } from 'fastify'
import type { Member } from './binding-data.js'
import type { Dependency } from './dependencies.js'
import type { Class } from './keys.js'

/** Fastify's route options, and the route's own dependencies. */
export interface RouteOptions<D extends readonly Dependency[] = readonly Dependency[]> extends RouteShorthandOptions {
  /**
   * A route option, for plain routes and controllers alike. The handler receives these dependencies after `request` and
   * `reply`, built for this route alone. Boot fails if one is missing, and an error in making one goes to the error
   * handler.
   * @example app.get('/count', { inject: [Orders] }, (request, reply, orders) => orders.count())
   */
  readonly inject?: D | undefined
}

/** The route options that all routes of a controller share. */
export type ControllerOptions = RouteShorthandOptions

export interface MethodRoute {
  readonly method: string
  readonly path: string
  readonly handler: string | symbol
  readonly options: RouteOptions
}

/** What decorators have recorded about one class, without its ancestors. */
export interface Annotations {
  prefix?: string
  options?: ControllerOptions | undefined
  /** Those of an earlier `@Controller` on the same class. */
  replacedOptions?: ControllerOptions[]
  /** By method, then by position. A record that an older copy of the library has made lacks the optional fields. */
  methodParameters?: Map<PropertyKey, Map<number, Dependency>>
  readonly parameters: Map<number, Dependency>
  readonly members: Member[]
  readonly routes: MethodRoute[]
}

// Standard decorators share data through `context.metadata`, which compilers only make if this symbol exists.
const symbols = Symbol as { metadata?: symbol }
symbols.metadata ??= Symbol.for('Symbol.metadata')
const METADATA = symbols.metadata

// A guard that a second copy of the library has recorded must not go missing, so all copies keep one record.
const RECORDED = Symbol.for('fastify-scopes.annotations')
const shared = globalThis as { [RECORDED]?: WeakMap<object, Annotations> }
shared[RECORDED] ??= new WeakMap()
const recorded = shared[RECORDED]

/** The record for a class (legacy decorators) or for its metadata object (standard ones). */
export function annotate(owner: object): Annotations {
  let annotations = recorded.get(owner)
  if (annotations === undefined) {
    annotations = { parameters: new Map(), members: [], routes: [] }
    recorded.set(owner, annotations)
  }
  return annotations
}

export function annotationsOf(type: Class): Annotations | undefined {
  const metadata: object | undefined = Object.getOwnPropertyDescriptor(type, METADATA)?.value
  return recorded.get(type) ?? (metadata && recorded.get(metadata))
}
