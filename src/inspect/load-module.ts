import { stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { Module } from '../declare/module.js'
import { command } from '../errors/command.js'
import { isFromAnotherCopy } from '../errors/copies.js'
import { loadFailed, twoCopies } from '../errors/wiring.js'

const LOADER_CODES = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_TYPESCRIPT_SYNTAX|INVALID_TYPESCRIPT_SYNTAX)$/

function needsLoader(file: string, error: unknown): boolean {
  const { code = '', url = '' } = (error ?? {}) as { code?: string; url?: string }
  if (!/\.[cm]?tsx?$/.test(file)) return false
  // A Node that strips types knows neither decorators nor that `./a.js` means `./a.ts`.
  const stripped = error instanceof SyntaxError || (code === 'ERR_MODULE_NOT_FOUND' && url.endsWith('.js'))
  return LOADER_CODES.test(code) || (stripped && !process.execArgv.some((flag) => flag.startsWith('--import')))
}

/** The module that a file exports by default. */
export async function loadModule(file: string): Promise<Module> {
  const path = resolve(file)
  const found = await stat(path).catch(() => undefined)
  if (!found?.isFile()) throw found === undefined ? command.noFile(file) : command.notAFile(file)
  const namespace: Record<string, unknown> = await import(pathToFileURL(path).href).catch((error: unknown) => {
    throw needsLoader(file, error) ? command.needsLoader(file, error) : loadFailed(file, error)
  })
  // CommonJS compiled from an ES module has its default export one level down.
  const exported = [namespace.default, (namespace.default as Record<string, unknown> | undefined)?.default]
  const module = exported.find((value) => value instanceof Module)
  if (module !== undefined) return module
  if (exported.some(isFromAnotherCopy)) throw twoCopies(`the module of ${file}`)
  throw command.noModule(
    file,
    Object.keys(namespace).filter((name) => namespace[name] instanceof Module),
  )
}
