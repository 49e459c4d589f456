// Objects of the library compare by class, so those of a second copy in the process are strangers to this one.

/** On the prototype of each class whose instances users hand to the library. Its value differs between copies. */
const COPY = Symbol.for('fastify-scopes.copy')
const THIS_COPY = {}

/** Version 0.1 marks nothing, so its objects are known by the name of their class and one of their fields. */
const UNMARKED: Readonly<Record<string, string>> = {
  Module: 'binds',
  Binding: 'data',
  Token: 'generic',
  GenericToken: 'generic',
  Form: 'shape',
  ScopeKind: 'keyed',
  Route: 'controller',
  Mount: 'prefix',
  Interceptor: 'around',
  ModuleHook: 'deps',
}

export function markAsOurs(...types: readonly { readonly prototype: object }[]): void {
  for (const { prototype } of types) Object.defineProperty(prototype, COPY, { value: THIS_COPY })
}

export function isFromAnotherCopy(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  if (COPY in value) return value[COPY] !== THIS_COPY
  const name = value.constructor?.name
  return Object.hasOwn(UNMARKED, name) && (UNMARKED[name] as string) in value
}
