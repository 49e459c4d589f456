// The text of what boot finds and lets pass. The option `strict` makes an error of each warning; advice stays advice.
import { fault, type PathStep } from './path.js'
import type { ScopesError } from './scopes-error.js'
import { since } from './strictness.js'

type Path = readonly PathStep[]

const nameOf = (path: Path): string | undefined => path.at(-1)?.name

export function commitsWithoutLifetime(path: Path): ScopesError {
  const what = `${nameOf(path)} commits but states no lifetime, so each of its consumers in a request gets its own.`
  return fault('FST_SCOPES_INVALID_BINDING', what, path, 'Add .perRequest(), or .transient() if you mean that.')
}

export function notAwaited(method: string, twin: string, path: Path): ScopesError {
  const what = `${nameOf(path)} gives an async function to .${method}(), which does not await it.`
  return fault('FST_SCOPES_ASYNC', what, path, `Use .${twin}().`)
}

export function unknownOption(name: string, nearest: string): ScopesError {
  return fault('FST_SCOPES_INVALID_OPTION', `There is no option "${name}".`, [], `Did you mean ${nearest}?`)
}

export function hiddenParameters(type: string, path: Path): ScopesError {
  const what =
    `${type} is a function that hides which arguments it needs, and it is given none. ` +
    'A decorator that replaces a class by a wrapper does this.'
  const fix = 'List them at the binding with .toSelf([A, B]), or with .toSelf([]) if there are none.'
  return fault('FST_SCOPES_UNDECLARED', what, path, fix)
}

export function probablyAbstract(subclass: string, path: Path): ScopesError {
  const what = `${nameOf(path)} is bound to itself, but it is empty and ${subclass} extends it, so it seems to be abstract.`
  return fault('FST_SCOPES_INVALID_BINDING', what, path, `Add .toClass(${subclass}), or .toSelf() if you mean that.`)
}

export function settingBlank(name: string, path: Path): ScopesError {
  const fix = 'Give it a value. If it may be blank, give it a default or make it optional().'
  return fault('FST_SCOPES_SETTING', `The setting ${name} is required, but it is blank.`, path, fix)
}

export function profileMisspelt(name: string): ScopesError {
  const what = `The profile ${name} is off, but the active profile differs from it only in case or punctuation.`
  return fault('FST_SCOPES_SETTING', what, [], 'Spell it exactly so in NODE_ENV, or in the option profiles.')
}

export function twinModules(module: string, service: string): ScopesError {
  const what =
    `Two modules are named ${module} and each binds ${service}, so a request can get two of it, which commit apart. ` +
    'A function that returns a module has probably been called twice.'
  const fix = 'Call it once, and import that one module everywhere. If you mean two, give them different names.'
  return since('0.3', fault('FST_SCOPES_DUPLICATE', what, [], fix))
}

/** An import that has a module's routes served where they may not be meant to be. */
export interface StrayImport {
  readonly module: string
  readonly routes: readonly string[]
  /** From the module that is served down to the one that is imported. */
  readonly chain: readonly string[]
}

function strayImport({ module, routes, chain }: StrayImport, effect: string, otherwise: string): ScopesError {
  const importer = chain.at(-2)
  const what = `Module ${importer} imports ${module}, which serves ${routes.join(', ')} ${effect}.`
  const path = chain.map((name) => ({ name, lifetime: 'module' }))
  const fix = `If ${importer} needs only its services, import servicesOf(${module}) there. ${otherwise}`
  return fault('FST_SCOPES_UNGUARDED', what, path, fix)
}

export function outsideSetup(stray: StrayImport, guards: readonly string[], importer: string): ScopesError {
  const effect = `outside the setup of ${guards.join(' and ')}, although ${importer} imports it under that`
  return strayImport(
    stray,
    effect,
    `If these routes are meant to be there, import servicesOf(${stray.module}) in ${importer}.`,
  )
}

export function servedTwice(stray: StrayImport, prefix: string): ScopesError {
  const effect = `there, although routeModule() mounts it at ${prefix}`
  return strayImport(stray, effect, 'To serve it in both places, mount it in both.')
}

export const advice = {
  unused: (name: string, module: string): string => `${name} (module ${module}) is bound, but nothing depends on it.`,
}
