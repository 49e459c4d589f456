/** Loads a contender by its name. `name@folder` has it use the library of another checkout. */
export function loadContender(spec) {
  const [, name, checkout] = /^([^@]+)(?:@(.+))?$/.exec(spec)
  globalThis.checkout = checkout
  return import(`../contenders/${name}.js`)
}
