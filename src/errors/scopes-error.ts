type Reason =
  | 'INVALID_GRAPH'
  | 'MISSING'
  | 'NOT_EXPORTED'
  | 'NOT_IMPORTED'
  | 'AMBIGUOUS'
  | 'DUPLICATE'
  | 'CYCLE'
  | 'CAPTIVE'
  | 'TOO_DEEP'
  | 'TOO_LARGE'
  | 'TWO_COPIES'
  | 'UNGUARDED'
  | 'NESTJS'
  | 'ORDER'
  | 'BOOT_TIMEOUT'
  | 'FAILED'
  | 'COMMIT_UNKNOWN'
  | 'DATABASE_BUSY'
  | 'RESOURCE'
  | 'SESSION_CONFLICT'
  | 'SESSION_BUSY'
  | 'TOO_LATE'
  | 'UNDECLARED'
  | 'UNDEFINED'
  | 'INVALID_BINDING'
  | 'INVALID_OPTION'
  | 'UNUSED_OVERRIDE'
  | 'SETTING'
  | 'ASYNC'
  | 'LOAD_FAILED'
  | 'NO_SCOPE'
  | 'ENDED'
  | 'NOT_SUPPLIED'
  | 'INVALID_SUPPLY'
  | 'INVALID_INSTANCE'
  | 'DISPOSAL_FAILED'
  | 'ABORTED'
  | 'INVALID_KEY'
  | 'FULL'
  | 'NO_SESSION'
  | 'STATE_VERSION'
  | 'UNTRACKED_ROUTE'
  | 'STILL_OPEN'

/** The stable code of a {@link ScopesError}. */
export type ErrorCode = `FST_SCOPES_${Reason}`

/** What a {@link ScopesError} is made with, besides its code and message. */
export interface ErrorDetails {
  readonly path?: readonly string[]
  readonly problems?: readonly ScopesError[]
  readonly errors?: readonly unknown[]
  readonly statusCode?: number
  readonly cause?: unknown
}

const GRAPHQL = /\bisLocatedGraphQLError\b|node_modules[\\/](graphql|graphql-jit|mercurius)[\\/]/

function isCalledByGraphQL(getter: () => unknown): boolean {
  const { stackTraceLimit } = Error
  const trace: { stack?: unknown } = {}
  Reflect.set(Error, 'stackTraceLimit', 1)
  Error.captureStackTrace(trace, getter)
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
  return GRAPHQL.test(String(trace.stack))
}

/**
 * GraphQL takes any error whose `path` is an array for one of its own, and Mercurius reports an error's `errors` in
 * its place. Programs read both as arrays, so the two fields can only be hidden from those readers.
 */
function defineUnlessGraphQL(error: Error, name: 'path' | 'errors', initial: readonly unknown[]): void {
  let value = initial
  const get = (): unknown => (isCalledByGraphQL(get) ? undefined : value)
  const set = (other: readonly unknown[]): void => {
    value = other
  }
  Object.defineProperty(error, name, { get, set, enumerable: true, configurable: true })
}

/**
 * Every error that the library itself raises. Its `code` is stable, and its message gives the cause and the fix.
 * @example if (error instanceof ScopesError) console.error(error.code, error.path)
 */
export class ScopesError extends Error {
  /** Says which error it is, and stays the same between releases. */
  readonly code: ErrorCode
  /** Names of the services that lead to the fault, outermost first. */
  declare readonly path: readonly string[]
  /** For `FST_SCOPES_INVALID_GRAPH`: each wiring fault. */
  readonly problems: readonly ScopesError[]
  /** For `FST_SCOPES_DISPOSAL_FAILED`: what each failing disposer threw. */
  declare readonly errors: readonly unknown[]
  /** The HTTP status that Fastify answers with. */
  readonly statusCode: number

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined)
    this.name = 'ScopesError'
    this.code = code
    defineUnlessGraphQL(this, 'path', details.path ?? [])
    this.problems = details.problems ?? []
    defineUnlessGraphQL(this, 'errors', details.errors ?? [])
    this.statusCode = details.statusCode ?? 500
    // The message already spells out each problem; Node would print them all again, each with a stack.
    Object.defineProperty(this, 'problems', { enumerable: false })
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message
  return typeof error === 'object' && error !== null ? 'an object that is not an Error' : String(error)
}
