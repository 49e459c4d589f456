import { concerning, type Named } from './locations.js'
import { type ErrorCode, ScopesError } from './scopes-error.js'

/** One line of a drawn dependency path. */
export interface PathStep {
  readonly name: string
  readonly lifetime: string
  readonly module?: string | undefined
  /** That module itself, whose file and line the boot report gives. */
  readonly home?: Named | undefined
}

const SHOWN_AT_EACH_END = 6

function draw(steps: readonly PathStep[]): string {
  const hidden = steps.length - 2 * SHOWN_AT_EACH_END
  const gap: PathStep = { name: `… ${hidden} more`, lifetime: '' }
  const shown = hidden > 1 ? [...steps.slice(0, SHOWN_AT_EACH_END), gap, ...steps.slice(-SHOWN_AT_EACH_END)] : steps
  const rows = shown.map((step, depth) => ({
    ...step,
    name: depth === 0 ? step.name : `${'  '.repeat(depth - 1)}└ ${step.name}`,
  }))
  const nameWidth = Math.max(...rows.map((row) => row.name.length)) + 3
  const lifetimeWidth = Math.max(...rows.map((row) => row.lifetime.length)) + 3
  return rows
    .map(({ name, lifetime, module }) => {
      const home = module === undefined ? '' : `module ${module}`
      return `  ${name.padEnd(nameWidth)}${lifetime.padEnd(lifetimeWidth)}${home}`.trimEnd()
    })
    .join('\n')
}

/** An error in the house style: what is wrong, the path to it, the fix. */
export function fault(code: ErrorCode, what: string, steps: readonly PathStep[], fix: string): ScopesError {
  const parts = steps.length > 0 ? [what, draw(steps), fix] : [what, fix]
  const error = new ScopesError(code, parts.join('\n\n'), { path: steps.map((step) => step.name) })
  return concerning(error, ...steps.map((step) => step.home))
}
