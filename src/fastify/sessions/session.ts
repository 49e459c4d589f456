import type { FastifyRequest } from 'fastify'

/** The field of the session that holds persisted state. Stored sessions depend on this name. */
export const FIELD = 'fastifyScopes'

/** The stored format is `session.fastifyScopes[name] = { version, state }`. */
export interface StoredState {
  readonly version: number
  readonly state: unknown
}

export type StoredStates = Readonly<Record<string, StoredState>>

/** A session as a store keeps it. */
export type SessionData = Record<string, unknown>

/** What session plugins have in common, and what @fastify/session adds. */
export interface Session {
  get(field: string): unknown
  set(field: string, value: unknown): void
  readonly sessionId?: string
  isSaved?(): boolean
}

export type StoreCallback = (error?: unknown, data?: SessionData | null) => void

export interface SessionStore {
  get(id: string, done: StoreCallback): unknown
  set(id: string, data: SessionData, done?: StoreCallback): unknown
  destroy(id: string, done?: StoreCallback): unknown
}

/** A field of @fastify/session hides the method of the same name. */
const methodOf = <Name extends keyof Session>(session: Session, name: Name): Session[Name] =>
  typeof session[name] === 'function' ? session[name] : Object.getPrototypeOf(session)?.[name]

export function sessionOf(request: FastifyRequest): Session | undefined {
  const { session } = request as { session?: Session | null }
  return session && typeof methodOf(session, 'get') === 'function' ? session : undefined
}

export const entriesOf = (session: Session): unknown => methodOf(session, 'get').call(session, FIELD)

export const setEntries = (session: Session, entries: StoredStates): void =>
  methodOf(session, 'set').call(session, FIELD, entries)

export const plainStoreOf = (request: FastifyRequest): SessionStore | undefined =>
  (request as { sessionStore?: SessionStore }).sessionStore

export function entryIn(entries: unknown, name: string): StoredState | undefined {
  return typeof entries === 'object' && entries !== null && Object.hasOwn(entries, name)
    ? (entries as StoredStates)[name]
    : undefined
}

/** A copy of `entries` in which `name` has this entry, or none. */
export function withEntry(entries: unknown, name: string, entry: StoredState | undefined): StoredStates {
  const others = Object.entries(entries ?? {}).filter(([other]) => other !== name)
  return Object.fromEntries(entry === undefined ? others : [...others, [name, entry]])
}

export const jsonOfEntry = (entry: StoredState | undefined): string => JSON.stringify(entry ?? null)
