import type { FastifyRequest } from 'fastify'
import type { Persistence } from '../declare/binding-data.js'
import { SESSION } from '../declare/scope-kinds.js'
import { logs, noSessionToStore, stateVersion } from '../errors/running.js'
import type { Within } from '../graph/lifetimes.js'
import { markUncommitted } from '../scope/commit.js'
import { enclosing } from '../scope/keyed.js'
import type { ScopeState } from '../scope/state.js'
import type { Prelude } from '../scope/types.js'
import { FIELD, type Session, sessionOf } from './sessions.js'

/** The stored format: `session.fastifyScopes[name] = { version, state }`. */
type Stored = Readonly<Record<string, { readonly version: number; readonly state: unknown }>>

interface Item {
  readonly name: string
  readonly persistence: Persistence<unknown, unknown>
  readonly instance: unknown
  /** Its state, as JSON, when it was loaded or last written. */
  json: string
}

const jsonOf = ({ persistence, instance }: Omit<Item, 'json' | 'name'>): string =>
  JSON.stringify(persistence.save(instance)) ?? 'null'

/**
 * One request's persisted services. Their state is stored before anything else commits, and put back if that fails:
 * a session can be rewritten, where a database commit cannot be taken back.
 */
export class SessionState implements Prelude {
  readonly #items: Item[] = []
  /** What to put back. Set while the session holds state of work that has not committed. */
  #before: { readonly session: Session; readonly stored: unknown } | undefined

  constructor(
    private readonly request: FastifyRequest,
    private readonly scope: ScopeState,
    private readonly within: Within,
  ) {
    scope.more.prelude = this
    markUncommitted(scope)
  }

  load(persistence: Persistence<unknown, unknown>, instance: unknown): void {
    const session = sessionOf(this.request)
    if (session === undefined) throw noSessionToStore(persistence.name)
    const name = this.#nameOf(persistence)
    const stored = (session.get(FIELD) ?? {}) as Stored
    const entry = Object.hasOwn(stored, name) ? stored[name] : undefined
    if (entry !== undefined) {
      const { version, migrate } = persistence
      if (entry.version > version || (entry.version < version && migrate === undefined)) {
        throw stateVersion(persistence.name, entry.version, version)
      }
      // A store in memory hands out the very object that it keeps.
      const state = structuredClone(entry.state)
      persistence.load(instance, entry.version < version ? persistence.migrate?.(state, entry.version) : state)
    }
    this.#items.push({ name, persistence, instance, json: jsonOf({ persistence, instance }) })
  }

  /** Session plugins save, and set their cookie, in `onSend`; so the session must be right before that. */
  beforeSend(success: boolean): void {
    try {
      if (success) this.#write()
      else this.#putBack()
    } catch {
      // `prepare` meets the same error, at a point from which it reaches the error handler.
    }
  }

  async prepare(): Promise<void> {
    this.#write()
    if (this.#before !== undefined) await this.#save()
  }

  confirm(): void {
    this.#before = undefined
  }

  async revert(): Promise<void> {
    if (this.#before === undefined) return
    this.#putBack()
    await this.#save().catch((error: unknown) => this.request.log.error({ err: error }, logs.restore))
  }

  /** Within tenants, the name is the JSON array of their keys and the name. */
  #nameOf({ name }: Persistence<unknown, unknown>): string {
    const parts = [name]
    for (let kind = this.within(SESSION); kind !== undefined; kind = this.within(kind)) {
      parts.unshift(enclosing(this.scope, kind).extras?.lease?.key as string)
    }
    return parts.length === 1 ? name : JSON.stringify(parts)
  }

  #write(): void {
    const session = sessionOf(this.request)
    if (session === undefined) return
    const changed = this.#items
      .map((item) => ({ item, json: jsonOf(item) }))
      .filter(({ item, json }) => json !== item.json)
    for (const { item, json } of changed) {
      const stored = session.get(FIELD) as Stored | undefined
      this.#before ??= { session, stored }
      session.set(FIELD, { ...stored, [item.name]: { version: item.persistence.version, state: JSON.parse(json) } })
      item.json = json
    }
  }

  #putBack(): void {
    this.#before?.session.set(FIELD, this.#before.stored)
    this.#before = undefined
  }

  async #save(): Promise<void> {
    const session = sessionOf(this.request)
    if (session?.isModified?.()) await session.save?.()
  }
}
