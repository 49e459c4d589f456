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
interface PlainTypeProvider extends FastifyTypeProvider {
  readonly validator: TypeOf<this['schema']>
  readonly serializer: TypeOf<this['schema']>
}

/**
 * The request of a controller method, typed from its route's schema.
 * @example place(request: RouteRequest<typeof schema, TypeBoxTypeProvider>) { … }
 */
export type RouteRequest<
  Schema extends FastifySchema = FastifySchema,
  Provider extends FastifyTypeProvider = PlainTypeProvider,
> = FastifyRequest<RouteGenericInterface, RawServerDefault, RawRequestDefaultExpression, Schema, Provider>
