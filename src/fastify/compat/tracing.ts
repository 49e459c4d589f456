// @fastify/otel and Sentry. Relied on: they end a request's span in a callback-style `onSend` hook of this name, with the
// status of that moment. The hook changes nothing, so it can wait until the commit has decided the status.

export const endsSpan = (hook: { readonly name: string; readonly length: number }): boolean =>
  hook.name === 'finalizeResponseSpanHook' && hook.length === 4
