// Nothing waits for an `onResponse` hook, so one that takes no `done` and returns no promise goes unnoticed in Fastify.
// A scope must neither wait for such a hook, nor end under one that does call `done`.

const TOKENS = /\/\/.*|\/\*[\s\S]*?\*\/|(["'`])(?:\\[\s\S]|(?!\1)[^\\])*\1|=>|\.\.\.|[\p{ID_Continue}$]+|\S/gu
const DEPTH: Readonly<Record<string, number>> = { '(': 1, '[': 1, '{': 1, ')': -1, ']': -1, '}': -1 }

/** Reads a function up to the end of its parameters. `open`: a default or a rest parameter keeps some out of its length. */
function parametersOf(fn: object): 'open' | 'of an arrow' | 'of a function' {
  let [depth, place] = [0, 'before']
  for (const [token] of Function.prototype.toString.call(fn).matchAll(TOKENS)) {
    if (/^\/[/*]/.test(token)) continue
    if (depth === 0 && token === '=>') return 'of an arrow'
    if (place === 'after') break
    if (place === 'inside' && depth === 1 && (token === '...' || token === '=')) return 'open'
    if (depth === 0 && token === '(') place = 'inside'
    if (Object.hasOwn(DEPTH, token)) depth += DEPTH[token] as number
    if (depth === 0 && place === 'inside') place = 'after'
  }
  return 'of a function'
}

/** For `(...args) =>`, which is mostly a wrapper, and for `function ()`, which seldom reads `arguments`. */
const [PROBABLY, POSSIBLY] = [5000, 250]

/**
 * How many milliseconds to wait for a hook to call the argument at `position`. Where its parameters leave that open, the
 * wait has a limit, and the first call shows which kind of hook it is.
 */
export function timeToCallDone(hook: { readonly length: number }, position: number): number {
  if (hook.length > position) return Number.POSITIVE_INFINITY
  const parameters = parametersOf(hook)
  if (parameters === 'open') return PROBABLY
  return parameters === 'of a function' && hook.length === 0 ? POSSIBLY : 0
}
