// Reads the arguments of a raw response's `writeHead`, `write` and `end`.
import { copyOf, type HeaderFields } from './headers.js'

export interface Head {
  readonly status: number
  readonly message: string | undefined
  /** With names in lower case. */
  readonly headers: HeaderFields
}

/** Node takes headers as an object, as pairs, or as one list of names and values. */
function entriesOf(given: unknown): unknown[][] {
  if (!Array.isArray(given)) return Object.entries(given ?? {})
  if (Array.isArray(given[0])) return given
  return given.flatMap((name, index) => (index % 2 === 0 ? [[name, given[index + 1]]] : []))
}

export function headOf([status, second, third]: readonly unknown[]): Head {
  const message = typeof second === 'string' ? second : undefined
  const headers: Record<string, unknown> = Object.create(null)
  for (const [given, value] of entriesOf(message === undefined ? (third ?? second) : third)) {
    const name = String(given).toLowerCase()
    headers[name] = name in headers ? [headers[name], value].flat() : value
  }
  return { status: Number(status), message, headers }
}

/** The arguments of a `writeHead` that is made later, safe from changes to its headers. */
export const copyOfHead = (args: readonly unknown[]): unknown[] =>
  args.map((arg) => {
    if (Array.isArray(arg)) return [...arg]
    return typeof arg === 'object' && arg !== null ? copyOf(arg as HeaderFields) : arg
  })

/** How many bytes a call writes. `undefined` if it has no chunk that Node takes. */
export function sizeOf([chunk, encoding]: readonly unknown[]): number | undefined {
  if (typeof chunk !== 'string') return chunk instanceof Uint8Array ? chunk.byteLength : undefined
  return Buffer.byteLength(chunk, typeof encoding === 'string' ? (encoding as 'utf8') : undefined)
}

export const isValidEnd = (args: readonly unknown[]): boolean =>
  !args[0] || typeof args[0] === 'function' || sizeOf(args) !== undefined

/** Calls a write's callback in Node's stead, and gives the other arguments. Its writer may wait for nothing else. */
export function acknowledge(args: readonly unknown[], failure?: () => Error): unknown[] {
  const callback = args.find((arg) => typeof arg === 'function')
  if (callback !== undefined) process.nextTick(callback, failure?.())
  return args.filter((arg) => arg !== callback)
}
