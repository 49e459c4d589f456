// Reads every script that an import of the library has Node load.
import assert from 'node:assert/strict'
import { Session } from 'node:inspector/promises'

const session = new Session()
const scripts = []
session.connect()
session.on('Debugger.scriptParsed', ({ params }) => params.url.includes('/fastify-scopes/') && scripts.push(params))
await session.post('Debugger.enable')

async function loaded() {
  const sources = await Promise.all(
    scripts.map(({ scriptId }) => session.post('Debugger.getScriptSource', { scriptId })),
  )
  const text = sources.map(({ scriptSource }) => scriptSource).join()
  return { page: /<!doctype html>/i.test(text), command: /function loadModule|Usage/.test(text) }
}

const { defineModule, fastifyScopes, scopesInspector } = await import('fastify-scopes')
assert.deepEqual(await loaded(), { page: false, command: false })
const { default: Fastify } = await import('fastify')
const module = defineModule({ name: 'app' })
await Fastify().register(fastifyScopes, { module }).register(scopesInspector).ready()
assert.deepEqual(await loaded(), { page: true, command: false })
console.log('loaded on demand')
