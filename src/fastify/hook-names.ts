/** How many arguments come before `done`, and whether the hook leads up to the reply, is part of it, or watches. */
export const HOOKS = {
  onRequest: [2, 'before'],
  preParsing: [3, 'before'],
  preValidation: [2, 'before'],
  preHandler: [2, 'before'],
  preSerialization: [3, 'during'],
  onSend: [3, 'during'],
  onError: [3, 'aside'],
  onResponse: [2, 'aside'],
  onTimeout: [2, 'aside'],
  onRequestAbort: [1, 'aside'],
} as const

export type HookName = keyof typeof HOOKS

export const HOOK_NAMES = Object.keys(HOOKS) as HookName[]

export const isRequestHook = (name: unknown): name is HookName => Object.hasOwn(HOOKS, name as string)
