// NestJS's decorators only record metadata, so on a ported class they compile, run and do nothing. The keys are those
// of @nestjs/common's `constants`; the toolchain tests check them against the package.
import 'reflect-metadata'
import { annotationsOf } from '../../declare/annotations.js'
import type { BindingData, Member } from '../../declare/binding-data.js'
import { type Class, lineage, nameOf } from '../../declare/keys.js'
import type { Leftover } from '../../errors/nestjs.js'

export interface Found {
  readonly kind: Leftover
  readonly subject: string
}

/** On a class, or on a method's function. */
const ROUTE_METADATA = new Map<unknown, Leftover>([
  ['__guards__', 'guard'],
  ['__pipes__', 'pipe'],
  ['__interceptors__', 'interceptor'],
  ['__exceptionFilters__', 'filter'],
  ['__httpCode__', 'httpCode'],
  ['__headers__', 'header'],
  ['__redirect__', 'redirect'],
  ['__renderTemplate__', 'render'],
  ['__version__', 'version'],
])
/** `Scope.REQUEST` */
const REQUEST_SCOPE = 2

const metadataOn = (target: object, subject: string): Found[] =>
  Reflect.getOwnMetadataKeys(target).flatMap((key) => {
    const kind = ROUTE_METADATA.get(key)
    return kind === undefined || Reflect.getOwnMetadata(key, target) === undefined ? [] : { kind, subject }
  })

/** The keys of the compiler, of NestJS itself, and of its swagger module. */
const NOT_CUSTOM = /^(?:design:|swagger\/|__|(?:path|method)$)/
/** Many libraries keep metadata on a class, so there only a key that speaks of access counts. */
const OF_ACCESS = /role|permission|polic|abilit|auth|guard|admin/i

/**
 * What is left on a controller and its methods. `handlers` names the methods that have a route of ours, and
 * `configured` the keys in the `config` of those routes.
 */
export function leftOnController(
  controller: Class,
  handlers: ReadonlySet<PropertyKey>,
  configured: ReadonlySet<PropertyKey> = new Set(),
): Found[] {
  // @SetMetadata writes on a method's function, where other decorators write on the prototype under the method's name.
  const customOn = (target: object, subject: string, pattern = /^/): Found[] =>
    Reflect.getOwnMetadataKeys(target)
      .filter((key) => !NOT_CUSTOM.test(String(key)) && pattern.test(String(key)) && !configured.has(key))
      .map((key) => ({ kind: 'metadata', subject: `${subject}, under the key ${String(key)},` }))
  const types = lineage(controller)
  const hasPrefix = types.some((type) => annotationsOf(type)?.prefix !== undefined)
  return types.flatMap((type) => {
    const found = [...metadataOn(type, nameOf(type)), ...customOn(type, nameOf(type), OF_ACCESS)]
    const has = (key: string, target: object = type): unknown => Reflect.getOwnMetadata(key, target)
    if (has('__controller__') && has('host') !== undefined) found.push({ kind: 'host', subject: nameOf(type) })
    // A route() gives its whole path.
    if (has('__controller__') && !hasPrefix && has('path') !== '/' && annotationsOf(type)?.routes.length) {
      found.push({ kind: 'controller', subject: nameOf(type) })
    }
    for (const name of Reflect.ownKeys(type.prototype as object)) {
      const method: unknown = Object.getOwnPropertyDescriptor(type.prototype, name)?.value
      if (typeof method !== 'function' || name === 'constructor') continue
      const subject = `${nameOf(type)}.${String(name)}`
      found.push(...metadataOn(method, subject), ...(handlers.has(name) ? customOn(method, subject) : []))
      if (Reflect.hasOwnMetadata('__routeArguments__', type, name)) found.push({ kind: 'parameter', subject })
      const isRoute = has('path', method) !== undefined && has('method', method) !== undefined
      if (isRoute && !handlers.has(name)) found.push({ kind: 'route', subject })
    }
    return found
  })
}

/** What a binding says of its class, which may already do the job of a leftover. */
export interface Stated {
  readonly data: BindingData
  readonly members: readonly Member[]
  /** Whether the option `injectionPoints` names this parameter of a constructor. */
  isNamed(owner: Class, index: number): boolean
  /** The module hooks that depend on it. */
  readonly hooks: ReadonlySet<string>
}

function injectionLeft(type: Class, { data, members, isNamed }: Stated): Found[] {
  const name = nameOf(type)
  const isListed = 'inject' in type || (data.source.type === 'class' && data.source.deps !== undefined)
  // A subclass with a constructor of its own does not take its base's parameters.
  const owner = lineage(type).find((next) => next.length > 0 || Reflect.hasOwnMetadata('design:paramtypes', next))
  const own = <T>(key: string): T[] => (owner && !isListed && Reflect.getOwnMetadata(key, owner)) || []
  const unnamed = (kind: Leftover, index: number): Found[] =>
    annotationsOf(owner as Class)?.parameters.has(index) || isNamed(owner as Class, index)
      ? []
      : [{ kind, subject: `Argument ${index + 1} of ${name}` }]
  const properties: { readonly key: PropertyKey }[] = Reflect.getMetadata('self:properties_metadata', type) ?? []
  return [
    ...own<{ readonly index: number }>('self:paramtypes').flatMap(({ index }) => unnamed('inject', index)),
    ...own<number>('optional:paramtypes').flatMap((index) => unnamed('optional', index)),
    ...properties
      .filter(({ key }) => !members.some((member) => member.name === key))
      .map(({ key }): Found => ({ kind: 'inject', subject: `${name}.${String(key)}` })),
  ]
}

const STARTING = ['onModuleInit', 'onApplicationBootstrap'] as const
const STOPPING = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'] as const

/** What is left on a class that a binding constructs. */
export function leftOnService(type: Class, stated: Stated): Found[] {
  const { data, members, hooks } = stated
  const prototype = type.prototype as object
  const starts = data.onCreate.length > 0 || hooks.has('onStart')
  const disposes = data.external || Symbol.asyncDispose in prototype || Symbol.dispose in prototype
  const stops = disposes || data.onDestroy.length > 0 || hooks.has('onClosing') || hooks.has('onStop')
  const kinds: Leftover[] = [...(starts ? [] : STARTING), ...(stops ? [] : STOPPING)].filter(
    (method) => method in prototype && !members.some(({ name }) => name === method),
  )
  const scope: unknown = Reflect.getMetadata('scope:options', type)?.scope
  if (scope === REQUEST_SCOPE && data.lifetime === undefined && !data.decorates) kinds.push('requestScope')
  return [...kinds.map((kind) => ({ kind, subject: nameOf(type) })), ...injectionLeft(type, stated)]
}
