import type {
  FastifyRequest,
  FastifySchema,
  FastifyTypeProvider,
  RawRequestDefaultExpression,
  RawServerDefault,
  RouteGenericInterface,
} from 'fastify'
import type { Mistake } from './dependencies.js'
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
 * argument. A schema that contradicts the route's does not compile.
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

type RequestPart = 'body' | 'querystring' | 'params' | 'headers'

/**
 * The parts that both schemas describe, and of which neither type fits the other. The rest may work: a route can
 * validate more than its method reads, or less, and its controller's schema can add a part.
 */
type Conflicts<Expected, S> = {
  [Part in RequestPart]: Expected extends { readonly [P in Part]: infer Read }
    ? S extends { readonly [P in Part]: infer Validated }
      ? [TypeOf<Validated>] extends [TypeOf<Read>]
        ? never
        : [TypeOf<Read>] extends [TypeOf<Validated>]
          ? never
          : Part
      : never
    : never
}[RequestPart]

type SchemaOf<Request> =
  Request extends FastifyRequest<infer _Route, infer _Server, infer _Raw, infer Schema, infer _Provider>
    ? Schema
    : unknown

/** `Otherwise`, unless a method's `Request` is typed from a schema that contradicts its route's schema `S`. */
export type CheckRequest<Request, S, Otherwise> = unknown extends Request
  ? Otherwise
  : unknown extends S
    ? Otherwise
    : [Conflicts<SchemaOf<Request>, S>] extends [never]
      ? Otherwise
      : Mistake<`the method's RouteRequest does not match the ${Conflicts<SchemaOf<Request>, S>} in its route's schema`>
