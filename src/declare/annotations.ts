import type { RouteShorthandOptions } from 'fastify'
import type { Member } from './binding-data.js'
import type { Dependency } from './dependencies.js'
import type { Class } from './keys.js'

export interface MethodRoute {
  readonly method: string
  readonly path: string
  readonly handler: string | symbol
  readonly options: RouteShorthandOptions
}

/** What decorators have recorded about one class, without its ancestors. */
export interface Annotations {
  prefix?: string
  readonly parameters: Map<number, Dependency>
  readonly members: Member[]
  readonly routes: MethodRoute[]
}

// Standard decorators share data through `context.metadata`, which compilers only make if this symbol exists.
const symbols = Symbol as { metadata?: symbol }
symbols.metadata ??= Symbol.for('Symbol.metadata')
const METADATA = symbols.metadata

const recorded = new WeakMap<object, Annotations>()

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
