import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { bind } from 'fastify-scopes'
import { autoMock } from 'fastify-scopes/testing'

const require = createRequire(import.meta.url)
assert.equal(require('fastify-scopes').bind, bind)
assert.equal(require('fastify-scopes/testing').autoMock, autoMock)
console.log('one copy')
