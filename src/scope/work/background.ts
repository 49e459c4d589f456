import type { ScopeState } from '../state.js'

/** Keeps a scope, and those that it is nested in, open until `work` settles. `work` must not reject. */
export function holdFor(scope: ScopeState, work: Promise<unknown>): void {
  const scopes: ScopeState[] = []
  for (let next: ScopeState | undefined = scope; next?.unit !== undefined; next = next.parent) {
    scopes.push(next)
    // The scopes around a unit of work wait for the whole of it.
    if (next === scope.unit) break
  }
  const settled: Promise<void> = work.then(() => {
    for (const { details } of scopes) details?.background?.delete(settled)
    scope.release()
  })
  scope.hold()
  for (const next of scopes) {
    const details = next.ensureDetails()
    details.background = (details.background ?? new Set()).add(settled)
  }
}

export const hasBackground = ({ details }: ScopeState): boolean => Boolean(details?.background?.size)

export async function backgroundOf(scope: ScopeState): Promise<void> {
  while (hasBackground(scope)) await Promise.all(scope.details?.background ?? [])
}
