import type { SettingShape } from '../declare/dependencies.js'
import { Expected, type StandardSchema } from '../declare/settings.js'
import type { Step } from '../errors/path.js'
import type { ScopesError } from '../errors/scopes-error.js'
import { settingAsync, settingInvalid, settingMissing } from '../errors/wiring.js'

export type Settings = Readonly<Record<string, unknown>>

export type Reading =
  | { readonly value: unknown; readonly problem?: undefined }
  | { readonly problem: (path: readonly Step[]) => ScopesError }

/** Parses one setting. What a foreign parser throws or reports is dropped, since it often quotes the value. */
export function readSetting({ name, parser, fallback }: SettingShape, settings: Settings, optional: boolean): Reading {
  const raw = name in Object.prototype && !Object.hasOwn(settings, name) ? undefined : settings[name]
  if (raw === undefined || raw === null || (typeof raw === 'string' && raw.trim() === '')) {
    if (fallback !== undefined) return { value: fallback.default }
    if (optional) return { value: undefined }
  }
  const rejected = (expected?: string): Reading => ({
    problem: (path) => (raw === undefined ? settingMissing(name, path) : settingInvalid(name, expected, path)),
  })
  const schema = (parser as Partial<StandardSchema<unknown>> | undefined)?.['~standard']
  if (schema === undefined && raw === undefined) return rejected()
  if (parser === undefined) return { value: raw }

  let result: unknown
  try {
    result = schema === undefined ? (parser as (raw: unknown) => unknown)(raw) : schema.validate(raw)
  } catch (error) {
    return rejected(error instanceof Expected ? error.message : undefined)
  }
  if (result instanceof Promise) {
    result.catch(() => {})
    return { problem: (path) => settingAsync(name, path) }
  }
  const { value, issues } = (schema === undefined ? { value: result } : result) as { value?: unknown; issues?: unknown }
  // Number('') is 0, and so is z.coerce.number() of it.
  const blankAsZero = value === 0 && typeof raw === 'string' && raw.trim() === ''
  const unusable = Number.isNaN(value) || (schema === undefined && value === undefined)
  return issues !== undefined || unusable || blankAsZero ? rejected() : { value }
}
