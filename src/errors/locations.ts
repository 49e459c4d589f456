// Where each module is defined, for the boot report. A request's errors reach clients, so they never name a file.
import { isAbsolute, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { obtain } from '../util/collections.js'
import type { ScopesError } from './scopes-error.js'

/** A module, as far as messages know one. */
export interface Named {
  readonly name: string
}

/** Enough to get from a library's function that returns a module, such as `database()`, to the line that calls it. */
const FRAMES = 3
const MOST_SHOWN = 4

const traces = new WeakMap<Named, { readonly stack?: unknown }>()
const concerned = new WeakMap<ScopesError, Set<Named>>()

/** Notes who called `callee`. V8 turns the frames into text, and applies source maps, only if they are read. */
export function recordLocation(module: Named, callee: (...args: never) => unknown): void {
  const { stackTraceLimit } = Error
  const trace = {}
  Reflect.set(Error, 'stackTraceLimit', FRAMES)
  Error.captureStackTrace?.(trace, callee)
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
  traces.set(module, trace)
}

export function copyLocation(from: Named, to: Named): void {
  traces.set(to, traces.get(from) ?? {})
}

/** `at name (file:1:2)`, else `at file:1:2`. A file's name may hold spaces and brackets. */
const FRAME = /^\s*at (?:.*? \((.+):(\d+):\d+\)|(?:async )?(.+):(\d+):\d+)$/gm

function shortened(file: string): string {
  const path = file.startsWith('file:///') ? fileURLToPath(file) : file
  const near = isAbsolute(path) ? relative(process.cwd(), path) : path
  return near.startsWith('..') ? path : near
}

function locationOf(module: Named): string | undefined {
  const stack = traces.get(module)?.stack
  const frames = [...(typeof stack === 'string' ? stack : '').matchAll(FRAME)]
    .map(([, named, namedLine, bare, bareLine]) => ({ file: (named ?? bare) as string, line: namedLine ?? bareLine }))
    .filter(({ file }) => !file.startsWith('node:'))
  const frame = frames.find(({ file }) => !/[\\/]node_modules[\\/]/.test(file)) ?? frames[0]
  return frame && `${shortened(frame.file)}:${frame.line}`
}

/** Has the boot report say where these modules are. */
export function concerning(problem: ScopesError, ...modules: readonly (Named | undefined)[]): ScopesError {
  for (const module of modules) if (module !== undefined) obtain(concerned, problem, () => new Set()).add(module)
  return problem
}

export const modulesConcerned = (problem: ScopesError): Named[] => [...(concerned.get(problem) ?? [])]

/** Ends the message with the file and line of its modules, once. */
export function withLocations(problem: ScopesError): ScopesError {
  const lines = modulesConcerned(problem).flatMap((module) => {
    const location = locationOf(module)
    return location === undefined ? [] : `Module ${module.name} is defined at ${location}`
  })
  concerned.delete(problem)
  const distinct = [...new Set(lines)]
  // A path begins at the service that holds the fault, and ends at its cause.
  const shown = distinct.toSpliced(1, Math.max(distinct.length - MOST_SHOWN, 0))
  if (shown.length > 0) problem.message += `\n\n${shown.join('\n')}`
  return problem
}
