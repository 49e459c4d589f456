// The boot report: one problem for each cause, with the places that it concerns.
import { obtain } from '../util/collections.js'
import { concerning, modulesConcerned, withLocations } from './locations.js'
import { ScopesError } from './scopes-error.js'
import { type Asker, invalidGraph } from './wiring.js'

interface Cause {
  readonly key: object
  /** The same for two problems of one key that one change mends. */
  readonly remedy: string
  readonly asker: Asker
}

const MOST_LISTED = 20
const causes = new WeakMap<ScopesError, Cause>()

/** Has the report join `problem` with the others of its cause. */
export function causedBy(cause: Cause, problem: ScopesError): ScopesError {
  causes.set(problem, cause)
  return problem
}

function otherConsumers(problems: readonly ScopesError[]): string {
  const askers = problems.map((problem) => (causes.get(problem) as Cause).asker)
  const lines = askers.map(({ position = 'a route', module }) => `  ${position}, in module ${module}`)
  const rest = lines.length - MOST_LISTED
  return ['It is also needed as:', ...lines.slice(0, MOST_LISTED), ...(rest > 0 ? [`  … ${rest} more`] : [])].join('\n')
}

function joined([first, ...others]: readonly ScopesError[]): ScopesError {
  const { code, message, path } = first as ScopesError
  const paragraphs = message.split('\n\n')
  if (others.length > 0) paragraphs.splice(-1, 0, otherConsumers(others))
  const problem = new ScopesError(code, paragraphs.join('\n\n'), { path })
  return withLocations(concerning(problem, ...modulesConcerned(first as ScopesError)))
}

export function bootReport(faults: readonly ScopesError[]): ScopesError {
  const byKey = new Map<object, Map<string, ScopesError[]>>()
  const groups = new Set<ScopesError[]>()
  for (const fault of faults) {
    const { key = fault, remedy = '' } = causes.get(fault) ?? {}
    const group = obtain(
      obtain(byKey, key, () => new Map()),
      remedy,
      () => [],
    )
    if (!group.includes(fault)) group.push(fault)
    groups.add(group)
  }
  return invalidGraph([...groups].map(joined))
}
