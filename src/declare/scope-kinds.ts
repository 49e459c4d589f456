import type { FastifyRequest } from 'fastify'
import { markAsOurs } from '../errors/copies.js'
import { invalidOption } from '../errors/wiring.js'

/** The options of `defineScope`. */
export interface ScopeOptions {
  /** Names the scope that a request belongs to. Anything but a string of 1 to 256 characters gets a 400. */
  readonly key?: ((request: FastifyRequest) => unknown) | undefined
  /** Milliseconds that an unused keyed scope stays open. Default: ten minutes. */
  readonly idle?: number | undefined
  /** The most keyed scopes of this kind that are open at once. Default: 10,000. */
  readonly max?: number | undefined
  /** The kind that each scope of this one lives inside. */
  readonly within?: ScopeKind | undefined
}

/**
 * Takes a lock that all machines share, and gives the function that releases it. It should give up when `signal`
 * aborts. The lock must lapse by itself if its holder dies.
 */
export type SessionLock = (name: string, signal: AbortSignal) => PromiseLike<() => unknown>

/** What the plugin's option `session` takes. */
export interface SessionOptions extends ScopeOptions {
  /** A lock that all machines share, so that only one changes a session at a time. By default each process has its own. */
  readonly lock?: SessionLock | undefined
  /** Milliseconds that a request waits for its turn before it gets a 503. Default: 10,000. */
  readonly maxWait?: number | undefined
  /** The most requests of one session that wait in this process; one more gets a 503. Default: 256. */
  readonly maxWaiting?: number | undefined
}

/** A kind of scope, made by {@link defineScope}. */
export class ScopeKind {
  constructor(
    readonly name: string,
    /** Whether its scopes are found by key and outlive requests, or are opened by hand. */
    readonly keyed: boolean,
    readonly options: ScopeOptions,
  ) {}
}

markAsOurs(ScopeKind)

/**
 * The kind of scope behind `.perSession()`, for `scopeKey`, `scope.enter` and `container.endScope`.
 * @example await app.container.endScope(SESSION, sessionId)
 */
export const SESSION: ScopeKind = new ScopeKind('session', true, {})

export function checkDuration(name: string, value: unknown): void {
  if (value !== undefined && !(typeof value === 'number' && value >= 0)) {
    throw invalidOption(name, 'a number of milliseconds, 0 or more')
  }
}

export function checkCount(name: string, value: unknown): void {
  if (value !== undefined && !((Number.isInteger(value) || value === Number.POSITIVE_INFINITY) && Number(value) > 0)) {
    throw invalidOption(name, 'a whole number above 0')
  }
}

export function checkSessionOptions(options: SessionOptions): void {
  checkScopeOptions(SESSION.name, true, options)
  checkDuration('session.maxWait', options.maxWait)
  checkCount('session.maxWaiting', options.maxWaiting)
  if (options.lock !== undefined && typeof options.lock !== 'function')
    throw invalidOption('session.lock', 'a function')
}

function checkScopeOptions(name: string, keyed: boolean, { key, idle, max, within }: ScopeOptions): void {
  const option = (field: string): string => `The option ${field} of the ${name} scope`
  if (key !== undefined && typeof key !== 'function') throw invalidOption(option('key'), 'a function')
  checkDuration(option('idle'), idle)
  checkCount(option('max'), max)
  if (!keyed && (idle ?? max) !== undefined) throw invalidOption(option('key'), 'given along with idle or max')
  if (within !== undefined && !(within instanceof ScopeKind && within.keyed === keyed)) {
    throw invalidOption(option('within'), `a kind from defineScope() ${keyed ? 'with' : 'without'} a key`, within)
  }
}

/**
 * Declares a kind of scope for `.per(kind)`. With a `key` there is one scope for each key, which requests share;
 * without, `scope.createScope(kind)` opens one. A request gets a 400 if its key is invalid, and a 503 if all `max`
 * scopes are in use. Nothing checks that a client may use a key, so do that in `key` or in a hook.
 * @example const Tenant = defineScope('tenant', { key: (request) => request.scope.resolve(CurrentUser).company })
 */
export function defineScope(name: string, options: ScopeOptions = {}): ScopeKind {
  if (typeof name !== 'string' || name === '') throw invalidOption('The name of a scope', 'a non-empty string')
  const keyed = options.key !== undefined
  checkScopeOptions(name, keyed, options)
  return new ScopeKind(name, keyed, Object.freeze({ ...options }))
}
