import { Form } from './dependencies.js'

/** The part of a Standard Schema (Zod, Valibot, ArkType, …) that `setting` uses. */
export interface StandardSchema<T> {
  readonly '~standard': {
    readonly validate: (value: unknown) => unknown
    readonly types?: { readonly output: T } | undefined
  }
}

/** Turns a setting's text into a value. A function rejects it by throwing. */
export type Parser<T> = StandardSchema<T> | ((text: string) => T)

/**
 * A dependency that is read from the option `settings`, which is `process.env` by default. The `default` applies if the
 * setting is absent or blank. Boot fails with a list of all settings that are missing or that their parser refuses, and
 * never prints a value.
 * @example
 * const size = setting('POOL_SIZE', asInteger, { default: 10 })
 * bind(pg.Pool).toFactory([size], (max) => new pg.Pool({ max })).singleton()
 */
export function setting(name: string): Form<string>
export function setting<T>(name: string, parser: StandardSchema<T>, options?: { default: NoInfer<T> }): Form<T>
export function setting<T>(name: string, parser: Parser<T>, options?: { default: NoInfer<T> }): Form<T>
export function setting(name: string, parser?: Parser<unknown>, options?: { default: unknown }): Form {
  return new Form({ form: 'setting', name, parser, fallback: options })
}

/** Thrown by the ready parsers. Its text never holds the value, so unlike other parsers' it can be shown. */
export class Expected extends Error {}

function reject(expected: string): never {
  throw new Expected(expected)
}

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i
const TRUE = new Set(['true', '1', 'yes', 'y', 'on'])
const FALSE = new Set(['false', '0', 'no', 'n', 'off'])

/** Whether `asBoolean` reads it as false. */
export const saysFalse = (value: unknown): boolean => typeof value === 'string' && FALSE.has(value.trim().toLowerCase())

function decimal(text: string): number {
  const trimmed = String(text).trim()
  return DECIMAL.test(trimmed) ? Number(trimmed) : Number.NaN
}

/**
 * Reads text without its surrounding spaces, and refuses it if nothing is left.
 * @example setting('REGION', asText)
 */
export function asText(text: string): string {
  return String(text).trim() || reject('text that is not blank')
}

/**
 * Reads a decimal number, and refuses anything else.
 * @example setting('TAX_RATE', asNumber)
 */
export function asNumber(text: string): number {
  const number = decimal(text)
  return Number.isFinite(number) ? number : reject('a number')
}

/**
 * Reads a whole number, and refuses anything else.
 * @example setting('PORT', asInteger, { default: 3000 })
 */
export function asInteger(text: string): number {
  const number = decimal(text)
  return Number.isSafeInteger(number) ? number : reject('a whole number')
}

/**
 * Reads `true`, `1`, `yes`, `y` or `on`, or their opposites, in any case, and refuses anything else.
 * @example setting('SEND_MAIL', asBoolean, { default: false })
 */
export function asBoolean(text: string): boolean {
  const word = String(text).trim().toLowerCase()
  return TRUE.has(word) || (FALSE.has(word) ? false : reject('true or false (or 1, 0, yes, no, on, off)'))
}

/**
 * Reads an absolute URL, and refuses one that does not start with its scheme.
 * @example setting('PAYMENTS_URL', asUrl)
 */
export function asUrl(text: string): URL {
  const trimmed = String(text).trim()
  // `localhost:5432` parses, as a URL whose scheme is "localhost".
  const complete = /^[a-z][a-z\d+.-]*:\/\//i.test(trimmed) && URL.canParse(trimmed)
  return complete ? new URL(trimmed) : reject('a URL that starts with its scheme, such as https://')
}
