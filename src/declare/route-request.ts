import type {
  FastifyRequest,
  FastifySchema,
  FastifyTypeProvider,
  RawRequestDefaultExpression,
  RawServerDefault,
  RouteGenericInterface,
} from 'fastify'
import type { StandardSchema } from './settings.js'

type Flatten<T> = { [K in keyof T]: T[K] } & {}

type ObjectOf<Properties, Required> = Flatten<
  { -readonly [K in keyof Properties as K extends Required ? K : never]: TypeOf<Properties[K]> } & {
    -readonly [K in keyof Properties as K extends Required ? never : K]?: TypeOf<Properties[K]>
  }
>

interface Scalars {
  string: string
  number: number
  integer: number
  boolean: boolean
  null: null
}

type JsonTypeOf<S> = S extends { readonly const: infer Value }
  ? Value
  : S extends { readonly enum: readonly (infer Value)[] }
    ? Value
    : S extends { readonly anyOf: readonly (infer Option)[] }
      ? TypeOf<Option>
      : S extends { readonly type: 'array'; readonly items: infer Item }
        ? TypeOf<Item>[]
        : S extends { readonly type: 'object'; readonly properties: infer Properties }
          ? ObjectOf<Properties, S extends { readonly required: readonly (infer Name)[] } ? Name : never>
          : S extends { readonly type: infer Name extends keyof Scalars }
            ? Scalars[Name]
            : unknown

type TypeOf<S> = S extends StandardSchema<infer T> ? T : S extends { readonly static: infer T } ? T : JsonTypeOf<S>

/** Reads Standard Schemas, and the common part of TypeBox and `as const` JSON Schema. The rest is `unknown`. */
export interface PlainTypeProvider extends FastifyTypeProvider {
  readonly validator: TypeOf<this['schema']>
  readonly serializer: TypeOf<this['schema']>
}

/**
 * The request of a controller's method, typed from its route's schema. It reads Standard Schemas, and the common part
 * of TypeBox and `as const` JSON Schema. The rest is `unknown`, unless you give a Fastify type provider as the second
 * argument. Under a route decorator, a body that contradicts the route's does not compile.
 * @example
 * const schema = { params: Type.Object({ id: Type.Integer() }) }
 * class OrdersController {
 *   show(request: RouteRequest<typeof schema>): number {
 *     return request.params.id
 *   }
 * }
 */
export type RouteRequest<
  Schema extends FastifySchema = FastifySchema,
  Provider extends FastifyTypeProvider = PlainTypeProvider,
> = FastifyRequest<RouteGenericInterface, RawServerDefault, RawRequestDefaultExpression, Schema, Provider>

/** A method, as far as the compiler needs it to infer the type of its request. */
export type TakesRequest<Request> = (request: Request, ...rest: never) => unknown

/** Infers a schema part by part, so that one whose own type is generic counts as unknown. */
export type SchemaParts<S> = { readonly [Part in keyof S]: S[Part] } | object

type BodyOf<S> = S extends { readonly body: infer Body } ? TypeOf<Body> : unknown
type RequiredIn<T> = { [K in keyof T]-?: undefined extends T[K] ? never : K }[keyof T]
type KindOf<T> = T extends string ? 'string' : T extends number ? 'number' : T extends boolean ? 'boolean' : never

/** The fields that are one kind of scalar in one type, and another kind in the other. */
type Clashing<A, B> = {
  [K in keyof A & keyof B]: [A[K] | B[K]] extends [string | number | boolean]
    ? [KindOf<A[K]> & KindOf<B[K]>] extends [never]
      ? K
      : never
    : never
}[keyof A & keyof B]

/**
 * Whether two bodies have no field in common, or one that clashes. All else may work: a route can validate more than
 * its method reads, or less, and fill in defaults. So may the other parts of a request, which are text to begin with.
 */
type Contradicts<Read, Validated> = [RequiredIn<Read>] extends [never]
  ? false
  : [RequiredIn<Validated>] extends [never]
    ? false
    : [keyof Read & keyof Validated] extends [never]
      ? true
      : [Clashing<Read, Validated>] extends [never]
        ? false
        : true

type SchemaOf<Request> =
  Request extends FastifyRequest<infer _Route, infer _Server, infer _Raw, infer Schema, infer _Provider>
    ? Schema
    : unknown

/**
 * Takes an argument only if a method's `Request` certainly contradicts its route's schema `S`. It selects an overload
 * that fails, so a generic schema, for which the compiler cannot decide, passes.
 */
export type IfContradicting<Request, S> =
  Contradicts<BodyOf<SchemaOf<Request>>, BodyOf<S>> extends true ? unknown : never
