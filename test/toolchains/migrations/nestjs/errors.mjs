// Checks the guide's exception classes against those of NestJS, and its error handler against other errors.
import assert from 'node:assert/strict'
import * as nest from '@nestjs/common'
import Fastify from 'fastify'
import { ScopesError } from 'fastify-scopes'
import * as guide from './exceptions.js'

async function answerTo(error) {
  const app = Fastify().setErrorHandler(guide.answerError)
  const response = await app.get('/', () => Promise.reject(error)).inject('/')
  return { status: response.statusCode, body: response.json() }
}

for (const [Original, Moved] of [
  [nest.UnauthorizedException, guide.UnauthorizedException],
  [nest.ForbiddenException, guide.ForbiddenException],
  [nest.NotFoundException, guide.NotFoundException],
]) {
  for (const message of [undefined, 'No.', ['No.', 'Never.'], { errors: { email: ['is taken'] } }]) {
    const original = new Original(message)
    const expected = { status: original.getStatus(), body: original.getResponse() }
    assert.deepEqual(await answerTo(new Moved(message)), expected)
  }
}

const withStatus = (statusCode) => Object.assign(new Error('Slow down.'), { statusCode })
const hidden = 'Internal server error'
for (const [error, status, body] of [
  [new guide.HttpException({ errors: ['is taken'] }, 422), 422, { errors: ['is taken'] }],
  [new guide.HttpException('Later.', 503), 503, { statusCode: 503, message: 'Later.' }],
  [withStatus(429), 429, { statusCode: 429, message: 'Slow down.', error: 'Too Many Requests' }],
  [withStatus(503), 503, { statusCode: 503, message: hidden }],
  [
    new ScopesError('FST_SCOPES_COMMIT_UNKNOWN', 'The answer to COMMIT was lost.'),
    500,
    { statusCode: 500, message: hidden, code: 'FST_SCOPES_COMMIT_UNKNOWN' },
  ],
]) {
  assert.deepEqual(await answerTo(error), { status, body })
}
