import { readdir } from 'node:fs/promises'
import { join, resolve, sep } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { types } from 'node:util'
import { isFromAnotherCopy } from '../errors/copies.js'
import { invalidOption, loadFailed } from '../errors/wiring.js'
import { type AnyBinding, type Binding, bind } from './binding.js'
import { type Class, isClass, lineage } from './keys.js'
import { Module } from './module.js'

/** One module namespace (`import * as services`), or several. */
export type Namespaces = object | readonly object[]

/** Which classes `bindAll` takes, and how it binds them. */
export interface Convention {
  /** Takes only classes that extend this one. */
  readonly base?: Class
  /** Takes only classes that pass. */
  readonly where?: (type: Class) => boolean
  /** Completes each class's binding, such as with a lifetime. */
  readonly as?: (binding: Binding<unknown>, type: Class) => AnyBinding
}

/** Exported values: namespace by namespace, each by export name. */
function exportsOf(caller: string, namespaces: Namespaces): unknown[] {
  const values = [namespaces].flat().flatMap((namespace) => {
    if (types.isPromise(namespace))
      throw invalidOption(`The argument of ${caller}()`, 'awaited first: it is, or holds, a promise')
    const names = Object.keys(namespace).sort()
    return names.map((name) => (namespace as Record<string, unknown>)[name])
  })
  return [...new Set(values)]
}

const isDeclaredClass = (value: unknown): value is Class =>
  isClass(value) && Function.prototype.toString.call(value).startsWith('class')

/**
 * Binds each exported class that fits the convention. Each also joins `all(Base)` for its bases, and a base with
 * one implementation resolves to it. `abstract` leaves no trace at run time, so a class that another exported class
 * extends counts as a base.
 * @example bindAll({ DatabaseCheck }, { base: HealthCheck, as: (binding) => binding.singleton() })
 */
export function bindAll(namespaces: Namespaces, { base, where, as }: Convention = {}): AnyBinding[] {
  const exported = new Set(exportsOf('bindAll', namespaces).filter(isDeclaredClass))
  const extended = new Set([...exported].flatMap((type) => lineage(type).slice(1)))
  const fits = (type: Class): boolean => base === undefined || lineage(type).includes(base)
  const passes = (type: Class): boolean => {
    const answer = where?.(type) ?? true
    if (types.isPromise(answer)) throw invalidOption('The option where of bindAll()', 'synchronous: it gave a promise')
    return answer
  }
  const picked = [...exported].filter((type) => type !== base && !extended.has(type) && fits(type) && passes(type))

  const bindings = picked.map((type): AnyBinding => as?.(bind(type), type) ?? bind(type))
  for (const parent of extended) {
    if (!(base === undefined ? exported.has(parent) || isDeclaredClass(parent) : fits(parent))) continue
    const children = picked.filter((type) => lineage(type).includes(parent))
    const aliases = children.map((type) => bind(parent).toAlias(type))
    bindings.push(...aliases.map((alias) => alias.append()))
    if (aliases.length === 1) bindings.push(...aliases.map((alias) => alias.ifMissing()))
  }
  return bindings
}

/**
 * Gives the modules among the exports of some files, for `imports`.
 * @example
 * defineModule({ name: 'app', imports: modulesIn(await importFolder(new URL('./features', import.meta.url))) })
 */
export function modulesIn(namespaces: Namespaces): Module[] {
  // One from a second copy of the library is kept, so that boot reports it.
  const isModule = (value: unknown): value is Module =>
    value instanceof Module || (isFromAnotherCopy(value) && 'binds' in (value as object))
  return exportsOf('modulesIn', namespaces).filter(isModule)
}

const SCRIPT = /\.[cm]?[jt]s$/
const NOT_SOURCE = /\.(d|test|spec)\.[cm]?[jt]s$/

/**
 * Imports each script in and below a folder, in order of path. It skips tests, declarations, `node_modules`, and
 * names that start with a dot.
 * @example bindAll(await importFolder(new URL('./services', import.meta.url)))
 */
export async function importFolder(folder: string | URL): Promise<object[]> {
  const root = String(folder).startsWith('file:') ? fileURLToPath(folder) : resolve(String(folder))
  const failed = (path: string) => (cause: unknown) => Promise.reject(loadFailed(path, cause))
  const files = (await readdir(root, { recursive: true }).catch(failed(root)))
    .map((file) => file.split(sep))
    .filter((parts) => !parts.some((part) => part.startsWith('.') || part === 'node_modules'))
    .map((parts) => parts.join('/'))
    .filter((file) => SCRIPT.test(file) && !NOT_SOURCE.test(file))
    .sort()
  const namespaces: object[] = []
  for (const file of files) {
    const path = join(root, file)
    // The files are found at run time, so a bundler must leave this import as it is.
    namespaces.push(
      await import(/* webpackIgnore: true */ /* @vite-ignore */ pathToFileURL(path).href).catch(failed(path)),
    )
  }
  return namespaces
}
