import type { SettingShape } from '../../declare/dependencies.js'
import { Expected, type StandardSchema } from '../../declare/settings.js'
import { settingBlank } from '../../errors/warnings.js'
import { settingAsync, settingInvalid, settingMissing, settingParserFailed } from '../../errors/wiring.js'
import type { Describe } from '../check/problems.js'

export type Settings = Readonly<Record<string, unknown>>

export type Reading =
  | { readonly value: unknown; readonly problem?: undefined; readonly warning?: Describe }
  | { readonly problem: Describe }

/** A setting as it was given. */
export function rawSetting(settings: Settings, name: string): unknown {
  const own = name in Object.prototype && !Object.hasOwn(settings, name) ? undefined : settings[name]
  // Node's --env-file leaves a byte-order mark, or a line of spaces, in front of the name that follows it.
  const padded = own === undefined ? Object.keys(settings).find((key) => key.trim() === name) : undefined
  const raw = padded === undefined ? own : settings[padded]
  // A space or a carriage return behind "production" must not turn off what that turns on.
  return name === 'NODE_ENV' && typeof raw === 'string' ? raw.trim() : raw
}

/** Parses one setting. What a foreign parser throws or reports is dropped, since it often quotes the value. */
export function readSetting({ name, parser, fallback }: SettingShape, settings: Settings, optional: boolean): Reading {
  const raw = rawSetting(settings, name)
  const isBlank = raw === null || (typeof raw === 'string' && raw.trim() === '')
  if (raw === undefined || isBlank) {
    if (fallback !== undefined) return { value: fallback.default }
    if (optional) return { value: undefined }
  }
  const accepted = (value: unknown): Reading =>
    isBlank && (value === null || (typeof value === 'string' && value.trim() === ''))
      ? { value, warning: (path) => settingBlank(name, path) }
      : { value }
  const rejected = (expected?: string): Reading => ({
    problem: (path) => (raw === undefined ? settingMissing(name, path) : settingInvalid(name, expected, path)),
  })
  const schema = (parser as Partial<StandardSchema<unknown>> | undefined)?.['~standard']
  if (schema === undefined && raw === undefined) return rejected()
  if (parser === undefined) return accepted(raw)

  const parserFailed: Reading = { problem: (path) => settingParserFailed(name, raw !== undefined, path) }
  let result: unknown
  try {
    result = schema === undefined ? { value: (parser as (raw: unknown) => unknown)(raw) } : schema.validate(raw)
  } catch (error) {
    // A function refuses a value by throwing. A schema has `issues` for that.
    return schema === undefined ? rejected(error instanceof Expected ? error.message : undefined) : parserFailed
  }
  if (typeof result !== 'object' || result === null) return parserFailed
  const { value, issues } = result as { value?: unknown; issues?: unknown }
  const promise = [result, schema === undefined && value].find((one) => one instanceof Promise)
  if (promise !== undefined) {
    promise.catch(() => {})
    return { problem: (path) => settingAsync(name, path) }
  }
  // Number('') is 0, and so is z.coerce.number() of it.
  const blankAsZero = value === 0 && typeof raw === 'string' && isBlank
  const unusable = Number.isNaN(value) || (schema === undefined && value === undefined)
  if (issues !== undefined || unusable || blankAsZero) return rejected()
  return accepted(value)
}
