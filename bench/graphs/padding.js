import { bind, defineModule } from 'fastify-scopes'

const PER_MODULE = 20
const SINGLETONS = 5

/**
 * Modules of 20 distinct classes each: 5 singletons, 10 per request, 5 transient. Each class uses the two before it,
 * and the first of each lifetime uses an export of the module's import. The modules form a binary tree.
 */
export function padding(count) {
  const modules = []
  const tops = []
  for (let index = 0; index < count / PER_MODULE; index++) {
    const parent = modules[(index - 1) >> 1]
    const types = []
    const binds = Array.from({ length: PER_MODULE }, (_, position) => {
      const imported = parent?.exports[[0, SINGLETONS].indexOf(position)]
      const deps = [...types.slice(-2), ...(imported ? [imported] : [])]
      const type = class {
        static inject = deps
        constructor(first) {
          this.first = first
        }
      }
      types.push(type)
      const binding = deps.length === 0 ? bind(type).toSelf([]) : bind(type)
      return binding[position < SINGLETONS ? 'singleton' : position < 15 ? 'perRequest' : 'transient']()
    })
    modules.push(
      defineModule({
        name: `m${index}`,
        imports: parent ? [parent] : [],
        binds,
        exports: [types[SINGLETONS - 1], types.at(-1)],
      }),
    )
    tops.push(types.at(-1))
  }
  return { modules, tops }
}
