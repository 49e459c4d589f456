import 'reflect-metadata'
import { Controller, Get, Inject, Injectable, Module, Req, Scope } from '@nestjs/common'
import { NestFactory, REQUEST } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { keep } from '../graphs/ledger.js'

/** NestJS runs no lifecycle hook for a request-scoped provider, so it is spared the disposal. */
export const disposes = false

const SCOPES = { singleton: Scope.DEFAULT, perRequest: Scope.REQUEST, transient: Scope.TRANSIENT }

export async function server({ services }) {
  const keyOf = (name) => services.find((service) => service.name === name)?.type ?? REQUEST
  for (const { type, deps } of services)
    for (const [index, dep] of deps.entries()) Inject(keyOf(dep))(type, undefined, index)
  const providers = services
    .slice(0, -1)
    .map(({ type, lifetime }) => Injectable({ scope: SCOPES[lifetime] })(type) ?? type)
  const { type } = services.at(-1)
  type.prototype.serve = async function (request) {
    return keep(this).handle(request)
  }
  Req()(type.prototype, 'serve', 0)
  Get()(type.prototype, 'serve', Object.getOwnPropertyDescriptor(type.prototype, 'serve'))
  Controller({ scope: Scope.REQUEST })(type)
  class App {}
  Module({ providers, controllers: [type] })(App)
  const app = await NestFactory.create(App, new FastifyAdapter(), { logger: false })
  await app.init()
  return app.getHttpAdapter().getInstance()
}
