import 'reflect-metadata'
import { invalidOption } from '../errors/wiring.js'
import { obtain } from '../util/collections.js'
import { type Annotations, annotate, type ControllerOptions, type RouteOptions } from './annotations.js'
import type { Dependency, Mistake, Resolved } from './dependencies.js'
import type { RouteMethod } from './module.js'
import type { IfContradicting, SchemaParts, TakesRequest } from './route-request.js'

/** Works as a legacy and as a standard decorator. */
export type Decorator = (target: object | undefined, context?: unknown, position?: unknown) => void

/** A decorator that gives anything else is a compile error, whose first line quotes it. */
// biome-ignore lint/suspicious/noConfusingVoidType: the compiler demands `void` of a decorator
type Fits = void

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

/**
 * Has the compiler emit the types of a class's constructor parameters, which then serve as its dependencies. That takes
 * `emitDecoratorMetadata`; where no types are emitted, boot fails and asks for `static inject`. The class still needs a
 * binding.
 * @example ```@Injectable() class Checkout { constructor(private orders: Orders) {} }```
 */
export function Injectable(): Decorator {
  return (target, context) => {
    decorated(target, context, undefined)
  }
}

/** What a parameter's decorator gives: `void`, unless the method cannot take a `T` there. */
type CheckParameter<T, Target, Name, Position> = Position extends number
  ? Name extends keyof Target
    ? Target[Name] extends (...args: infer P) => unknown
      ? `${Position}` extends keyof P
        ? [T] extends [P[Position]]
          ? Fits
          : Mistake<'what @Inject names does not fit this parameter'>
        : Fits
      : Fits
    : Fits
  : Fits

/** What {@link Inject} gives. On a method's parameter, the compiler checks that this takes a `T`. */
export type InjectDecorator<T> = <Target extends object | undefined, const Name = unknown, const Position = unknown>(
  target: Target,
  context?: Name,
  position?: Position,
) => CheckParameter<T, Target, Name, Position>

/**
 * Names the dependency of a constructor's parameter, of a field, or of a route handler's parameter after `request` and
 * `reply`. Use it where the type is not the key, as with a token. Boot fails if nothing binds the dependency.
 *
 * On a method it lists them all: a handler receives them after `reply`, and any other method is called with them after
 * construction. Standard decorators cannot stand on a parameter, so with those use `static inject`.
 * @example ```class Reminders { constructor(@Inject(Clock) private clock: { now(): Date }) {} }```
 */
export function Inject<D extends Dependency>(dependency: D, ...others: Dependency[]): InjectDecorator<Resolved<D>> {
  const decorator: Decorator = (target, context, position) => {
    const { annotations, name, isMethod } = decorated(target, context, position)
    if (typeof position !== 'number') annotations.members.push({ name, call: isMethod, deps: [dependency, ...others] })
    else if (name === undefined) annotations.parameters.set(position, dependency)
    else if (position < 2) {
      const expected =
        "on a parameter after request and reply if the method is a route's handler, " +
        'and otherwise on the method, listing all its dependencies'
      throw invalidOption(`@Inject for the method ${String(name)}`, expected)
    } else {
      annotations.methodParameters ??= new Map()
      obtain(annotations.methodParameters, name, () => new Map()).set(position, dependency)
    }
  }
  return decorator as InjectDecorator<Resolved<D>>
}

/**
 * Marks a class whose methods are routes, all below `prefix`. List it in a module's `controllers`. By default it is
 * made for each request, after hooks and validation have passed. Boot fails if a dependency of it is missing.
 *
 * Each of its routes gets `options`: hooks add up, `config` and `schema` merge by key, and otherwise the route wins.
 * Without decorators, use `route` and `static routeOptions`.
 * @example ```@Controller('/staff', { onRequest: requireAdmin }) class Staff { @Get() list() { return ['Ada'] } }```
 */
export function Controller(prefix = '', options?: ControllerOptions): Decorator {
  return (target, context) => {
    const { annotations } = decorated(target, context, undefined)
    if (annotations.options) annotations.replacedOptions = [...(annotations.replacedOptions ?? []), annotations.options]
    Object.assign(annotations, { prefix, options })
  }
}

type WrongBody = "the method's RouteRequest does not match the body in its route's schema"

/** A legacy or standard decorator for a method whose request fits the schema `S`. */
export interface HandlerDecorator<S = unknown> {
  <Request>(
    target: object & IfContradicting<Request, S>,
    name: string | symbol,
    descriptor: { readonly value?: TakesRequest<Request> },
  ): Mistake<WrongBody>
  <Request>(
    method: TakesRequest<Request>,
    context: { readonly kind: 'method' } & IfContradicting<Request, S>,
  ): Mistake<WrongBody>
  (target: object | undefined, context?: unknown, position?: unknown): void
}

/** A {@link HandlerDecorator} for a method that takes the dependencies `D` after `request` and `reply`. */
export interface InjectingDecorator<D extends readonly Dependency[], S = unknown> {
  <Request>(
    target: object & IfContradicting<Request, S>,
    name: string | symbol,
    descriptor: { readonly value?: TakesRequest<Request> },
  ): Mistake<WrongBody>
  <Request>(
    method: TakesRequest<Request>,
    context: { readonly kind: 'method' } & IfContradicting<Request, S>,
  ): Mistake<WrongBody>
  (target: object, name: string | symbol, descriptor: { readonly value?: RouteMethod<D> }): void
  (method: RouteMethod<D>, context: { readonly kind: 'method' }): void
}

/** A schema that stands where a route's options belong. */
type BareSchema = { readonly [Option in keyof ControllerOptions]?: never } & (
  | { readonly body: object }
  | { readonly querystring: object }
  | { readonly params: object }
  | { readonly headers: object }
  | { readonly response: object }
)

/** Serves a controller's method at `path`, with Fastify's own route options and `inject`. */
export interface RouteDecorator {
  <const D extends readonly Dependency[], S = unknown>(
    path: string,
    options: RouteOptions<D> & { readonly inject: D; readonly schema?: SchemaParts<S> },
  ): InjectingDecorator<D, S>
  (path: string, schema: BareSchema): (...args: unknown[]) => Mistake<'a schema goes inside the options: { schema }'>
  <S = unknown>(path?: string, options?: ControllerOptions & { readonly schema?: SchemaParts<S> }): HandlerDecorator<S>
}

const routeFor = (method: string): RouteDecorator =>
  ((path: unknown = '', options: RouteOptions = {}): Decorator =>
    (target, context, position) => {
      const { annotations, name } = decorated(target, context, position)
      if (typeof path !== 'string') throw invalidOption(`The path of the route ${String(name)}`, 'a string')
      annotations.routes.push({ method, path, handler: name, options })
    }) as RouteDecorator

/**
 * Serves a controller's method for GET, at a path and with Fastify's route options. The method receives `request` and
 * `reply`, and what it returns is sent once the request's work has committed. If it throws, or the status is 400 or
 * more, the work rolls back.
 *
 * `Post`, `Put`, `Patch`, `Delete`, `Head`, `Options` and `All` do the same for their methods.
 * @example ```class Health { @Get('/health') check() { return { ok: true } } }```
 */
export const Get: RouteDecorator = routeFor('GET')
/**
 * Serves a controller's method for POST. Its result is sent after the commit; if it throws, the work rolls back.
 * @example
 * ```class Notes { @Post('/', { schema }) add(request: RouteRequest<typeof schema>) { return request.body } }```
 */
export const Post: RouteDecorator = routeFor('POST')
/**
 * Serves a controller's method for PUT. Its result is sent after the commit; if it throws, the work rolls back.
 * @example ```class Notes { @Put('/:id') replace(request: FastifyRequest) { return request.body } }```
 */
export const Put: RouteDecorator = routeFor('PUT')
/**
 * Serves a controller's method for PATCH. Its result is sent after the commit; if it throws, the work rolls back.
 * @example ```class Notes { @Patch('/:id') change(request: FastifyRequest) { return request.body } }```
 */
export const Patch: RouteDecorator = routeFor('PATCH')
/**
 * Serves a controller's method for DELETE. Its result is sent after the commit; if it throws, the work rolls back.
 * @example
 * ```class Notes { @Delete('/:id') remove(_: FastifyRequest, reply: FastifyReply) { reply.code(204).send() } }```
 */
export const Delete: RouteDecorator = routeFor('DELETE')
/**
 * Like {@link Get}, for HEAD.
 * @example ```class Health { @Head('/health') check() { return '' } }```
 */
export const Head: RouteDecorator = routeFor('HEAD')
/**
 * Like {@link Get}, for OPTIONS.
 * @example
 * ```class Notes { @Options() methods() { return ['GET', 'POST'] } }```
 */
export const Options: RouteDecorator = routeFor('OPTIONS')
/**
 * Like {@link Get}, for every method.
 * @example ```class Echo { @All('/echo') echo(request: FastifyRequest) { return request.method } }```
 */
export const All: RouteDecorator = routeFor('ALL')
