// Applications of so many bindings, most of which are of one kind.
import { all, bind, decorate, defineModule, keyed, token } from 'fastify-scopes'
import { padding } from './padding.js'

const Shared = token('Shared')
const made = (key, deps = []) => bind(key).toFactory(deps, () => ({}))
const times = (count, make) => Array.from({ length: count }, (_, index) => make(token(`K${index}`), index))
const app = (...binds) => defineModule({ name: 'app', binds })

export const SHAPES = {
  modules: (count) => defineModule({ name: 'app', imports: padding(count).modules }),
  named: (count) =>
    app(
      times(count, (_key, index) => made(Shared).named(`n${index}`)),
      made(token('Top'), [keyed(Shared)]),
    ),
  append: (count) =>
    app(
      times(count, () => made(Shared).append()),
      made(token('Top'), [all(Shared)]),
    ),
  decorate: (count) => app(times(count / 2, (key) => [made(key), decorate(key).toFactory([key], (inner) => inner)])),
  when: (count) => app(times(count / 2, (key) => [made(key, [Shared]), made(Shared).when(key)])),
}
