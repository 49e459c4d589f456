// Checks what the awilix guide says of constructors that are typed as the whole cradle.
import assert from 'node:assert/strict'
import { bind, bundle, createContainer, defineModule, token } from 'fastify-scopes'
import { binds, Database, UserId } from './after.js'
import { Greeter, unedited } from './cradle.js'
import { type Cradle, Profile, Users } from './services.js'

// @ts-expect-error A bundle is not the whole cradle.
bind(Greeter).toSelf([bundle({ profile: Profile })])
// @ts-expect-error The bundle lacks a field that the class picks.
bind(Profile).toSelf([bundle({ users: Users })])

const countUsers = ({ db }: Pick<Cradle, 'db'>) => db.names.size
const Count = token<number>('Count')
const count = bind(Count).toFactory([bundle({ db: Database })], countUsers)

const module = defineModule({ name: 'app', binds: [...binds, ...unedited, count] })
const container = await createContainer(module, { strict: '0.3' })
await container.runInScope((scope) => {
  scope.supply(UserId, '1')
  assert.equal(scope.resolve(Count), 1)
  console.log(scope.resolve(Greeter).greet())
})
await container.dispose()
