import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { bind } from 'fastify-scopes'
import { bindTransaction } from 'fastify-scopes/postgres'
import { autoMock } from 'fastify-scopes/testing'

const require = createRequire(import.meta.url)
assert.equal(require('fastify-scopes').bind, bind)
assert.equal(require('fastify-scopes/testing').autoMock, autoMock)
assert.equal(require('fastify-scopes/postgres').bindTransaction, bindTransaction)
console.log('one copy')
