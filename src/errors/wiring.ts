// The text of every fault that boot can find.
import { isFromAnotherCopy } from './copies.js'
import { fault, type PathStep } from './path.js'
import { messageOf, ScopesError } from './scopes-error.js'

type Path = readonly PathStep[]

export function invalidGraph(problems: readonly ScopesError[]): ScopesError {
  const count = problems.length === 1 ? '1 wiring problem' : `${problems.length} wiring problems`
  const entries = problems.map(
    (problem, index) => `${index + 1}. [${problem.code}] ${problem.message.replace(/\n(?=.)/g, '\n   ')}`,
  )
  return new ScopesError('FST_SCOPES_INVALID_GRAPH', [`Found ${count}.`, ...entries].join('\n\n'), { problems })
}

/** Who asked for a key, and in which module. */
export interface Asker {
  readonly key: string
  readonly module: string
  /** Such as "argument 2 of Orders"; absent for a direct `resolve`. */
  readonly position: string | undefined
}

export interface NearMisses {
  readonly names: readonly string[]
  readonly appended: boolean
  readonly conditional: boolean
  readonly namesake: string | undefined
}

const wanted = ({ key, position }: Asker): string => (position === undefined ? key : `${key} (${position})`)

export function missing(asker: Asker, near: NearMisses, path: Path): ScopesError {
  const fixes = [`Bind it in module ${asker.module}, or import a module that exports it.`]
  if (near.names.length > 0) fixes.push(`Its key is bound with these names, for named(): ${near.names.join(', ')}.`)
  if (near.appended) fixes.push('It has .append() bindings, which only all() gives.')
  if (near.conditional) fixes.push('It has .when() or .whenWithin() bindings, but none applies here.')
  if (near.namesake !== undefined) {
    fixes.push(`Module ${near.namesake} binds another key of the same name; keys compare by identity.`)
  }
  return fault('FST_SCOPES_MISSING', `Nothing binds ${wanted(asker)}.`, path, fixes.join(' '))
}

export function notExported(asker: Asker, owner: string, imported: boolean, path: Path): ScopesError {
  const andImport = imported ? '' : `, and ${owner} to the imports of ${asker.module}`
  const what = `${wanted(asker)} is bound in module ${owner}, but is not exported.`
  return fault('FST_SCOPES_NOT_EXPORTED', what, path, `Add it to the exports of ${owner}${andImport}.`)
}

export function notImported(asker: Asker, owner: string, path: Path): ScopesError {
  const what = `${wanted(asker)} is exported by module ${owner}, which is not imported by ${asker.module}.`
  return fault('FST_SCOPES_NOT_IMPORTED', what, path, `Add ${owner} to the imports of ${asker.module}.`)
}

export function ambiguous(asker: Asker, owners: readonly string[], path: Path): ScopesError {
  const what = `${wanted(asker)} reaches module ${asker.module} from several modules: ${owners.join(', ')}.`
  const fix = `Import only one of them, give the bindings names, or bind the key in ${asker.module} itself.`
  return fault('FST_SCOPES_AMBIGUOUS', what, path, fix)
}

export function duplicate(step: PathStep): ScopesError {
  const fix = 'Remove one, or say what the second means: .named(), .append(), .ifMissing(), .replace() or .when().'
  return fault('FST_SCOPES_DUPLICATE', `Module ${step.module} binds ${step.name} twice.`, [step], fix)
}

export function duplicateState(name: string, steps: Path): ScopesError {
  const what = `Two bindings persist their state as "${name}".`
  return fault('FST_SCOPES_DUPLICATE', what, steps, 'Give each .persist() its own name.')
}

export function emptyExport(key: string, module: string): ScopesError {
  const what = `Module ${module} exports ${key}, which it neither binds nor imports.`
  return fault('FST_SCOPES_MISSING', what, [{ name: key, lifetime: '', module }], 'Provide it, or drop the export.')
}

export function nothingToDecorate(step: PathStep): ScopesError {
  const what = `Module ${step.module} decorates ${step.name}, but sees no binding of it.`
  return fault('FST_SCOPES_MISSING', what, [step], 'Bind the key, or import a module that exports it.')
}

export function cycle(path: Path): ScopesError {
  const fix = `Move what they share into a service of its own, or break the loop with lazy(${path[1]?.name}).`
  return fault('FST_SCOPES_CYCLE', `${path[0]?.name} depends on itself.`, path, fix)
}

export function captive(path: Path, ends: string, form: 'current' | 'currentAsync' | undefined): ScopesError {
  const [holder, next] = path as [PathStep, PathStep]
  const held = path.at(-1) as PathStep
  const what = `${holder.name} (${holder.lifetime}) would keep ${held.name} (${held.lifetime}) after its ${ends} ends.`
  const fix = `Make ${holder.name} per ${ends}${form ? `, or inject ${form}(${next.name})` : ''}.`
  return fault('FST_SCOPES_CAPTIVE', what, path, fix)
}

export function pilingUp(path: Path, made: string): ScopesError {
  const holder = path[0] as PathStep
  const what = `${holder.name} (${holder.lifetime}) would pile up a ${path.at(-1)?.name} to dispose each time one is made.`
  return fault('FST_SCOPES_CAPTIVE', what, path, `Inject owned(${made}), and dispose each one when done with it.`)
}

export function tooDeep(path: Path, limit: number): ScopesError {
  const what = `${path[0]?.name} stands on a chain of more than ${limit} dependencies.`
  return fault('FST_SCOPES_TOO_DEEP', what, path, 'Shorten the chain, or cut it with lazy().')
}

const GROWTHS = {
  generic: ['needs ever larger generic keys', 'Bind the key that should end the chain, or drop the dependency.'],
  contexts: [
    'is built differently for too many combinations of .whenWithin() ancestors and factory arguments',
    'Use .when() in place of .whenWithin(), or give a service on this path a shared lifetime.',
  ],
} as const

export function tooLarge(growth: keyof typeof GROWTHS, limit: string, path: Path): ScopesError {
  const [what, fix] = GROWTHS[growth]
  return fault('FST_SCOPES_TOO_LARGE', `${path[0]?.name} ${what}: the limit is ${limit}.`, path, fix)
}

export function tooManyMounts(limit: string, path: Path): ScopesError {
  const what = `The mounts below module ${path[0]?.name} multiply or nest too far: the limit is ${limit}.`
  const fix = 'A module is served once for each way down to it. Mount it once, at a prefix with a parameter.'
  return fault('FST_SCOPES_TOO_LARGE', what, path, fix)
}

export function twoCopies(what: string, path: Path = []): ScopesError {
  const fix = 'Find them with `npm ls fastify-scopes`, and keep one. A library should have it as a peer dependency.'
  return fault(
    'FST_SCOPES_TWO_COPIES',
    `Two copies of fastify-scopes are loaded: ${what} is from the other.`,
    path,
    fix,
  )
}

export function importCircle(position: string, module: string): ScopesError {
  const what = `Found undefined as ${position}. This is usually a circular import: two modules import each other.`
  const fix = [
    `Move what the other module needs from ${module} into a module of its own, in a file of its own:`,
    '',
    `  ${module}-core   binds and exports those services, and imports neither`,
    `  the other   imports: [${module}-core]`,
    `  ${module}   imports: [${module}-core, the other]`,
  ]
  return fault('FST_SCOPES_UNDEFINED', what, [], fix.join('\n'))
}

export function bootTimeout(waitingFor: readonly string[], after: number): ScopesError {
  const what = `Boot was still waiting for ${waitingFor.join(', ')} after ${after} ms (Fastify's pluginTimeout).`
  const fix = 'Check what that connects to, or raise pluginTimeout. What boot had started is being undone.'
  return new ScopesError('FST_SCOPES_BOOT_TIMEOUT', `${what}\n\n${fix}`, { path: waitingFor })
}

export function neverServed(): ScopesError {
  const what = 'The option serve is false, and nothing serves the routes of the modules.'
  return fault('FST_SCOPES_INVALID_OPTION', what, [], 'Add `app.register(scopesRoutes)` where they belong.')
}

export function needsTwin(form: string, path: Path): ScopesError {
  const what = `${form}() cannot wait for ${path.at(-1)?.name}, which is made asynchronously.`
  return fault('FST_SCOPES_ASYNC', what, path, `Use ${form}Async() and await the result.`)
}

const LIST_THEM =
  'List the dependencies with `static inject = [A, B] as const`, or at the binding with .toSelf([A, B]).'

export function undeclared(type: string, count: number, decorated: boolean, path: Path): ScopesError {
  const cause = decorated
    ? 'It is decorated, but the compiler emitted no type metadata: tsx, esbuild and standard decorators never do, ' +
      'and tsc and SWC need experimentalDecorators with emitDecoratorMetadata.'
    : 'It has no `static inject` and no @Injectable(), which needs emitted type metadata (tsx and esbuild emit none).'
  const what = `The constructor of ${type} takes ${count} parameter${count === 1 ? '' : 's'}, and nothing says what to pass.`
  return fault('FST_SCOPES_UNDECLARED', `${what} ${cause}`, path, LIST_THEM)
}

export function untyped(position: string, path: Path): ScopesError {
  const what =
    `The type of ${position} is not a class at run time. It may be an interface or a primitive, ` +
    'come from an `import type`, or be caught in a circular import.'
  return fault('FST_SCOPES_UNDECLARED', what, path, 'Import the class as a value, or name its key with @Inject(key).')
}

export function shortList(type: string, listed: number, count: number, path: Path): ScopesError {
  const what = `The constructor of ${type} takes ${count} parameters, but its dependency list has ${listed}.`
  return fault('FST_SCOPES_UNDECLARED', what, path, 'Complete the list; value(undefined) leaves a parameter out.')
}

export function wrongEntry(position: string, expected: string, found: unknown, path: Path = []): ScopesError {
  if (found === undefined) {
    const fix = 'This is usually a circular import: move the shared name to a file of its own.'
    return fault('FST_SCOPES_UNDEFINED', `Found undefined as ${position}.`, path, fix)
  }
  if (isFromAnotherCopy(found)) return twoCopies(position, path)
  if (found instanceof Promise)
    return fault(
      'FST_SCOPES_INVALID_BINDING',
      `Found a promise as ${position}.`,
      path,
      `Await it, and put ${expected} there.`,
    )
  const kind = found === null ? 'null' : `a value of type ${typeof found}`
  return fault('FST_SCOPES_INVALID_BINDING', `Found ${kind} as ${position}.`, path, `Put ${expected} there.`)
}

const MISUSES = {
  noSource: ['is a token, so it cannot bind to itself', 'Add .toClass(), .toFactory(), .toValue() or .supplied().'],
  passive: ['makes no instance, so it takes no lifetime or callback', 'Put those on the binding that makes it.'],
  weakDisposer: ['is a weak singleton with a disposer, which would never run', 'Make it a lazy singleton.'],
  conditionalMember: ['is both .append() and conditional', 'A collection is the same for all; drop one of the two.'],
  persistLifetime: ['has .persist() but is not per session', 'Add .perSession().'],
  notFresh: ['is not built by the container, so there can be no new one', 'Depend on it directly.'],
  notGeneric: ['uses TYPE_ARGUMENT but is not a generic key', 'Bind a key made by genericToken().'],
  notController: [
    'is listed in controllers but has no routes',
    'Decorate a method with the @Get of fastify-scopes, or use route().',
  ],
  noMethod: ['has no method of the name that its route gives', 'Name a method of the class.'],
} as const

export type Misuse = keyof typeof MISUSES

export function misuse(kind: Misuse, path: Path): ScopesError {
  const [what, fix] = MISUSES[kind]
  return fault('FST_SCOPES_INVALID_BINDING', `${path.at(-1)?.name} ${what}.`, path, fix)
}

export function unusedOverride(step: PathStep, kind: 'binding' | 'module' = 'binding'): ScopesError {
  const fix = `Check ${kind === 'binding' ? 'the key and its name' : 'that it is imported'}, or remove the override.`
  return fault('FST_SCOPES_UNUSED_OVERRIDE', `The override of ${step.name} matches no ${kind}.`, [step], fix)
}

export function settingMissing(name: string, path: Path): ScopesError {
  const fix = 'Set it in the environment or in the settings option, or give it a default.'
  return fault('FST_SCOPES_SETTING', `The setting ${name} is not set.`, path, fix)
}

export function settingInvalid(name: string, expected: string | undefined, path: Path): ScopesError {
  const fix = expected === undefined ? 'Give it a value that its parser accepts.' : `It must be ${expected}.`
  return fault('FST_SCOPES_SETTING', `The setting ${name} is not valid.`, path, fix)
}

export function settingParserFailed(name: string, isSet: boolean, path: Path): ScopesError {
  const what = `The parser of the setting ${name} failed: its schema threw${isSet ? '' : ', and the setting is not set'}.`
  const fix =
    'Have the schema report an issue for a value that it cannot read. Its error may quote the value, and is left out.'
  return fault('FST_SCOPES_SETTING', what, path, fix)
}

export function settingAsync(name: string, path: Path): ScopesError {
  const fix = 'Use a synchronous parser, and do the rest in an asynchronous factory.'
  return fault('FST_SCOPES_SETTING', `The parser of the setting ${name} is asynchronous.`, path, fix)
}

export function noSessionPlugin(path: Path): ScopesError {
  const what = `${path[0]?.name} needs a session, but the application has none.`
  const fix = 'Register @fastify/session, or name the session with the option session: { key: (request) => … }.'
  return fault('FST_SCOPES_NO_SESSION', what, path, fix)
}

export function invalidOption(name: string, expected: string, found?: unknown): ScopesError {
  if (isFromAnotherCopy(found)) return twoCopies(name.replace(/^The/, 'the'))
  return new ScopesError('FST_SCOPES_INVALID_OPTION', `${name} must be ${expected}.`)
}

export function loadFailed(file: string, cause: unknown): ScopesError {
  return new ScopesError('FST_SCOPES_LOAD_FAILED', `Could not load ${file}: ${messageOf(cause)}`, { cause })
}
