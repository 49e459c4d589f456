// What the examples in the hover text take for granted, besides the library's own names. It is compiled, and never run.
import type { EventEmitter } from 'node:events'
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Container, Generic, GenericToken, Module, Scope, ScopeKind, Token } from 'fastify-scopes'
import type { Transaction } from 'fastify-scopes/postgres'

export { default as swagger } from '@fastify/swagger'
export { default as Fastify, type FastifyBaseLogger, type FastifyReply, type FastifyRequest } from 'fastify'
export { default as pg } from 'pg'
export { default as Type } from 'typebox'
export { vi } from 'vitest'

export declare const app: FastifyInstance
export declare const request: FastifyRequest
export declare const log: FastifyBaseLogger
export declare const container: Container
export declare const scope: Scope
export declare const tx: Transaction

export declare const shop: Module
export declare const database: Module
export declare const users: Module
export declare const admin: Module

export declare const Tenant: ScopeKind
export declare const Clock: Token<{ now(): Date }>
export declare const CurrentUser: Token<User>
export declare const Locale: Token<string>
export declare const Log: Token<FastifyBaseLogger>
export declare const Month: Token<string>
export declare const Server: Token<FastifyInstance['server']>
export declare const Repositories: GenericToken<RepositoryOf>

export declare const input: { sku: string }
export declare const schema: { body: { type: 'string' } }
export declare const sessionId: string
export declare const result: { errors: Error[] }
export declare const error: unknown
export declare const emitter: EventEmitter
export declare const mailer: Mailer
export declare const queue: Queue
export declare const notifier: { thankCustomer(): void }
export declare function authenticate(request: FastifyRequest): Promise<User>
export declare function requireAdmin(request: FastifyRequest, reply: FastifyReply): Promise<void>
export declare function ignoreDuplicate(error: unknown): void

export interface User {
  name: string
  company: string
}
export interface RepositoryOf extends Generic {
  type: Repository<this['argument']>
}

export declare class Order {
  id: number
}
export declare class Orders {
  static inject: readonly [typeof Transaction, typeof Mailer]
  constructor(tx: Transaction, mailer: Mailer)
  place(input: { sku: string }): Promise<Order>
  count(): Promise<number>
}
export declare class OrdersController {
  show(request: FastifyRequest): Promise<Order>
}
export declare class Repository<T> {
  constructor(table: string)
  find(id: number): Promise<T>
}

export declare abstract class Mailer {
  abstract send(text: string): Promise<void>
}
export declare class SmtpMailer extends Mailer {
  constructor(url: string)
  send(text: string): Promise<void>
}
export declare class Outbox extends Mailer {
  send(text: string): Promise<void>
}

export declare abstract class HealthCheck {
  abstract run(): Promise<string>
}
export declare class DatabaseCheck extends HealthCheck {
  run(): Promise<string>
}

export declare class Prices {
  of(sku: string): number
}
export declare class CachedPrices extends Prices {
  constructor(prices: Prices, cache: Cache)
}
export declare class Cache {
  load(): Promise<void>
  clear(): void
  close(): Promise<void>
}

export declare class Database {
  transaction(work: (ledger: Ledger) => Promise<void>): Promise<void>
  migrate(): Promise<void>
}
export declare class Ledger {
  commit(): Promise<void>
  rollBack(): Promise<void>
}
export declare class Queue {
  static connect(url: string): Promise<Queue>
  add(job: string): Promise<void>
}
export declare class Publisher {
  constructor(queue: () => Promise<Queue>)
}
export declare class Report {
  clock: { now(): Date }
  sendWith(mailer: Mailer): void
  send(): Promise<void>
}
export declare class Audit {
  record(event: string): Promise<void>
}
export declare class Cart {
  skus: string[]
}
export declare class Cookies {
  constructor(reply: FastifyReply)
}
export declare class Guard {
  check(request: FastifyRequest): Promise<void>
}
export declare class Upload {
  delete(): Promise<void>
}
