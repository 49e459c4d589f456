import type { FastifyRequest } from 'fastify'
import { Refusal } from './errors.js'

interface Schema {
  readonly type?: string
  readonly items?: Schema
  readonly properties?: Record<string, Schema>
}

const DECIMAL = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i

function check(schema: Schema | undefined, value: unknown, path: string): void {
  if (schema === undefined || value === undefined) return
  if (schema.type === 'integer' || schema.type === 'number') {
    const number = typeof value === 'string' && DECIMAL.test(value) ? Number(value) : value
    if (!Number.isFinite(number)) throw new Refusal(400, `${path} must be a finite decimal number`)
  } else if (schema.type === 'string') {
    if (typeof value !== 'string') throw new Refusal(400, `${path} must be a string`)
  } else if (schema.items !== undefined) {
    for (const [index, item] of [value].flat().entries()) check(schema.items, item, `${path}/${index}`)
  } else {
    for (const [name, field] of Object.entries(schema.properties ?? {}))
      check(field, Object(value)[name], `${path}/${name}`)
  }
}

/**
 * Fastify's validator would turn `null` into 0, "0x10" into 16 and `true` into 1 or "true", and let "Infinity" past
 * any maximum.
 */
export async function refuseWrongTypes({ routeOptions, params, query, body }: FastifyRequest): Promise<void> {
  const schemas = (routeOptions.schema ?? {}) as Record<string, Schema>
  check(schemas.params, params, 'params')
  check(schemas.querystring, query, 'querystring')
  check(schemas.body, body, 'body')
}
