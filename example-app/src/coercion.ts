import type { FastifyRequest } from 'fastify'
import { Refusal } from './errors.js'

interface Schema {
  readonly type?: string
  readonly items?: Schema
  readonly properties?: Record<string, Schema>
}

function check(schema: Schema | undefined, value: unknown, path: string): void {
  if (schema === undefined || value === undefined) return
  if (schema.type === 'integer' || schema.type === 'number') {
    const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value
    if (!Number.isFinite(number)) throw new Refusal(400, `${path} must be a finite number`)
  } else if (schema.items !== undefined) {
    for (const [index, item] of [value].flat().entries()) check(schema.items, item, `${path}/${index}`)
  } else {
    for (const [name, field] of Object.entries(schema.properties ?? {}))
      check(field, Object(value)[name], `${path}/${name}`)
  }
}

/** Fastify's validator would turn `null` into 0 and `true` into 1, and let "Infinity" past any maximum. */
export async function refuseFalseNumbers({ routeOptions, params, query, body }: FastifyRequest): Promise<void> {
  const schemas = (routeOptions.schema ?? {}) as Record<string, Schema>
  check(schemas.params, params, 'params')
  check(schemas.querystring, query, 'querystring')
  check(schemas.body, body, 'body')
}
