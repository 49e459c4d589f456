import assert from 'node:assert/strict'
import type { Module } from 'fastify-scopes'
import { assertNoOpenScopes, createTestApp } from 'fastify-scopes/testing'

let disposals = 0

export class Greeter {
  greet(): string {
    return 'hello'
  }
  [Symbol.dispose](): void {
    disposals++
  }
}

export async function exercise(module: Module): Promise<void> {
  const app = await createTestApp(module)
  assert.equal((await app.inject('/greetings/one')).body, 'hello')
  await assertNoOpenScopes(app)
  assert.equal(disposals, 1)
  await app.close()
  console.log('served and disposed')
}
