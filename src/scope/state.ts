import type { FastifyBaseLogger } from 'fastify'
import { REPLY, REQUEST } from '../declare/built-ins.js'
import type { Dependency, Resolved } from '../declare/dependencies.js'
import { type Key, nameOf } from '../declare/keys.js'
import { ScopeKind } from '../declare/scope-kinds.js'
import { closed, ended, logs, notSuppliable, suppliedTwice } from '../errors/running.js'
import { invalidOption } from '../errors/wiring.js'
import { commit } from './commit.js'
import { opened, publish } from './diagnostics.js'
import { dispose } from './disposal.js'
import { Extras } from './extras.js'
import { enclosing } from './keyed.js'
import type { Held } from './ownership.js'
import type { Host, Scope, View } from './types.js'

/** Marks a place that holds no instance, since `undefined` is a valid one. */
export const ABSENT: unique symbol = Symbol('absent')

export const DONE: Promise<void> = Promise.resolve()

/** Shared by scopes that hold nothing. It has the element kind of a filled table, so that reads stay monomorphic. */
export const NO_SLOTS: unknown[] = new Array(1).fill(ABSENT)
NO_SLOTS.length = 0

interface Supplied {
  readonly key: Key
  readonly value: unknown
  readonly next: Supplied | undefined
}

/** A scope at run time. What most requests never touch is in {@link Extras}. */
export class ScopeState implements Scope {
  open = true
  /** Pairs of a node's id and its instance. A node whose pair is taken by another goes to `extras.spill`. */
  slots: unknown[] = NO_SLOTS
  /** The newest instance that needs ending. */
  held: Held | undefined = undefined
  supplied: Supplied | undefined = undefined
  extras: Extras | undefined = undefined
  /** Unfinished asynchronous factories and `waitUntil` work, counted on the request or job. */
  holds = 0
  newestChild: ScopeState | undefined = undefined
  older: ScopeState | undefined = undefined
  newer: ScopeState | undefined = undefined
  /** The request or job that it is, or is nested in. The root and keyed scopes have none. */
  readonly unit: ScopeState | undefined

  constructor(
    readonly view: View,
    readonly parent: ScopeState | undefined,
    readonly host: Host | undefined,
    kind: ScopeKind | undefined,
  ) {
    this.unit = parent === undefined || kind?.keyed ? undefined : (parent.unit ?? this)
    if (parent === undefined) return
    if (!parent.open) throw parent.endedError('a new scope')
    if (kind !== undefined) this.more.kind = kind
    const older = parent.newestChild
    if (older !== undefined) older.newer = this
    this.older = older
    parent.newestChild = this
    if (opened.hasSubscribers) publish(opened, this)
  }

  get more(): Extras {
    this.extras ??= new Extras()
    return this.extras
  }

  get logger(): FastifyBaseLogger {
    return this.unit?.host?.request.log ?? this.view.runtime.logger
  }

  get children(): ScopeState[] {
    const children: ScopeState[] = []
    for (let child = this.newestChild; child !== undefined; child = child.older) children.push(child)
    return children
  }

  endedError(name: string): Error {
    return this.view.runtime.root.open ? ended(name) : closed(name)
  }

  resolve<D extends Dependency>(dependency: D): Resolved<D> {
    return this.view.resolve(this, dependency) as Resolved<D>
  }

  resolveAsync<D extends Dependency>(dependency: D): Promise<Resolved<D>> {
    return this.view.resolveAsync(this, dependency) as Promise<Resolved<D>>
  }

  supply(key: Key, value: unknown): void {
    if (!this.open) throw this.endedError(nameOf(key))
    if (key === REQUEST || key === REPLY ? this.unit?.host !== undefined : !this.view.runtime.suppliable.has(key)) {
      throw notSuppliable(nameOf(key))
    }
    for (let next = this.supplied; next !== undefined; next = next.next) {
      if (next.key === key && !Object.is(next.value, value)) throw suppliedTwice(nameOf(key))
    }
    this.supplied = { key, value, next: this.supplied }
  }

  suppliedValue(key: Key): unknown {
    for (let scope: ScopeState | undefined = this; scope !== undefined; scope = scope.parent) {
      for (let next = scope.supplied; next !== undefined; next = next.next) if (next.key === key) return next.value
    }
    return ABSENT
  }

  createScope(kind?: ScopeKind): ScopeState {
    if (kind !== undefined) {
      if (!(kind instanceof ScopeKind) || kind.keyed) {
        throw invalidOption('The kind for createScope()', 'from defineScope() without a key; enter() takes keyed ones')
      }
      if (kind.options.within !== undefined) enclosing(this, kind.options.within)
    }
    return new ScopeState(this.view, this, undefined, kind)
  }

  enter(kind: ScopeKind, key: string): void {
    if (!(kind instanceof ScopeKind && kind.keyed)) throw invalidOption('The kind for enter()', 'one that has a key')
    this.view.runtime.keyed.enter(this, kind, key)
  }

  waitUntil(work: PromiseLike<unknown>): void {
    if (!this.open) throw this.endedError('waitUntil()')
    if (typeof work?.then !== 'function') throw invalidOption('The argument of waitUntil()', 'a promise')
    const scopes: ScopeState[] = []
    for (let scope: ScopeState | undefined = this; scope?.unit !== undefined; scope = scope.parent) scopes.push(scope)
    const settled: Promise<void> = Promise.resolve(work)
      .then(undefined, (error: unknown) => {
        this.fail(error)
        this.logger.error({ err: error }, logs.background)
      })
      .then(() => {
        for (const scope of scopes) scope.more.waiting?.delete(settled)
        this.release()
      })
    this.hold()
    for (const { more } of scopes) more.waiting = (more.waiting ?? new Set()).add(settled)
  }

  hold(): void {
    if (this.unit !== undefined) this.unit.holds++
  }

  release(): void {
    if (this.unit !== undefined && --this.unit.holds === 0) this.unit.host?.wake()
  }

  /** Notes what the work threw. The first error stands. */
  fail(error: unknown): void {
    this.more.error ??= error
  }

  commit(): Promise<void> {
    return commit(this) ?? DONE
  }

  dispose(): Promise<void> {
    return dispose(this) ?? DONE
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.dispose()
  }
}
