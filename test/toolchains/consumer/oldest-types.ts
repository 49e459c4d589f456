// Compiled by the oldest TypeScript that the docs name. Each expected error shows that a type has not become `any`.
import { bind, defineModule, injected, token } from 'fastify-scopes'
import { bindTransaction, Transaction } from 'fastify-scopes/postgres'
import { createTestContainer } from 'fastify-scopes/testing'
import pg from 'pg'

const Port = token<number>('Port')
const module = defineModule({ name: 'app', binds: [bind(Port).toValue(1), bindTransaction(Transaction, pg.Pool)] })
export const handler = injected([Transaction], async (tx) => (await tx.query<{ id: number }>('select 1')).rows[0]?.id)

// @ts-expect-error
bind(Port).toValue('one')
// @ts-expect-error
bindTransaction(Transaction, Port)
// @ts-expect-error
export const port: string = (await createTestContainer(module)).resolve(Port)
