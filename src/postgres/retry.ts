import { badOption } from '../errors/postgres.js'

/** `serialization_failure` and `deadlock_detected`. */
const CONFLICTS: readonly unknown[] = ['40001', '40P01']
/** Prisma's code for either. */
const PRISMA_CONFLICT = 'P2034'
/** Where pg, Drizzle, TypeORM, Sequelize, MikroORM and Prisma keep the error that they wrap. */
const WRAPPED = ['cause', 'driverError', 'original', 'parent', 'previous', 'meta', 'driverAdapterError']

const [FIRST_DELAY, LONGEST_DELAY] = [10, 1000]

/** The codes of an error and of all that it wraps. */
function codesOf(error: unknown): unknown[] {
  const errors = new Set([error])
  const codes: unknown[] = []
  for (const next of errors) {
    if (typeof next !== 'object' || next === null) continue
    const fields = next as Record<string, unknown>
    codes.push(fields.code, fields.originalCode)
    for (const name of WRAPPED) errors.add(fields[name])
    if (next instanceof AggregateError) for (const inner of next.errors) errors.add(inner)
  }
  return codes
}

/**
 * Makes a `retry` for `runInScope` that runs the work again after a serialisation failure or a deadlock, up to
 * `attempts` times in all, by default 5. The wait is random, below a limit that doubles from 10 ms to one second. After
 * any other error, or the last attempt, `runInScope` rejects with that error.
 * @example
 * await scope.runInScope((unit) => unit.resolve(Orders).place(input), { retry: retryConflicts({ attempts: 10 }) })
 */
export function retryConflicts(
  options: { readonly attempts?: number | undefined } = {},
): (error: unknown, attempt: number) => number | false {
  const { attempts = 5, ...stray } = options ?? {}
  if (typeof options !== 'object' || Object.keys(stray).length > 0 || !Number.isInteger(attempts) || attempts < 1) {
    throw badOption('The argument of retryConflicts()', '{ attempts }, with a whole number of at least 1')
  }
  return (error, attempt) => {
    const codes = codesOf(error)
    const isConflict = codes.some((code) => CONFLICTS.includes(code) || code === PRISMA_CONFLICT)
    if (attempt >= attempts || !isConflict || codes.includes('FST_SCOPES_COMMIT_UNKNOWN')) return false
    return Math.ceil(Math.random() * Math.min(FIRST_DELAY * 2 ** (attempt - 1), LONGEST_DELAY))
  }
}
