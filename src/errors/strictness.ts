// Released programs boot under `strict`, so each level goes on refusing what it did when it was released.
import type { ScopesError } from './scopes-error.js'

/** Which boot warnings are errors: none, those of version 0.2 (`true`), or also those of the version named. */
export type Strictness = boolean | '0.3'

/** Oldest first. */
export const STRICT_LEVELS: readonly Strictness[] = [false, true, '0.3']

const levels = new WeakMap<ScopesError, Strictness>()

/** Marks a warning as newer than version 0.2. */
export function since(version: Exclude<Strictness, boolean>, warning: ScopesError): ScopesError {
  levels.set(warning, version)
  return warning
}

export const isRefused = (warning: ScopesError, strict: Strictness = false): boolean =>
  STRICT_LEVELS.indexOf(strict) >= STRICT_LEVELS.indexOf(levels.get(warning) ?? true)
