// Fifty distinct classes: a pool, a unit, 47 services that each use the unit and up to two others, and a controller.
import shop from './shop.js'

const COUNT = 47
const [pool, unit] = ['pool', 'unit'].map((name) => shop.services.find((service) => service.name === name))

function service(name, deps, method = '') {
  const fields = deps.map((dep) => `this.${dep} = ${dep}`).join('; ')
  const type = new Function(
    `return class ${name.toUpperCase()} { constructor(${deps.join(', ')}) { ${fields} } ${method} }`,
  )()
  return { name, type, deps, lifetime: 'perRequest' }
}

const below = (index) => [2 * index + 1, 2 * index + 2].filter((child) => child < COUNT).map((child) => `s${child}`)
const own = [
  ...Array.from({ length: COUNT }, (_, index) => service(`s${index}`, ['unit', ...below(index)])).reverse(),
  service('top', ['unit', 's0'], 'handle() { return { ok: this.s0.s1.s3.s7.s15.s31.unit === this.unit } }'),
]

// The very text that one would write by hand.
const statements = own.map(({ name, type, deps }) => `const ${name} = new ${type.name}(${deps.join(', ')})`)
const source = `return function assemble(unit) { ${statements.join('\n')}\nreturn top }`

export default {
  services: [pool, unit, ...own],
  openUnit: shop.openUnit,
  assemble: new Function(...own.map(({ type }) => type.name), source)(...own.map(({ type }) => type)),
}
