// Only syntax that Node can strip.
import { bind, defineModule, route } from 'fastify-scopes'
import { exercise, Greeter } from './exercise.ts'

class Greetings {
  static inject = [Greeter] as const
  readonly #greeter: Greeter
  constructor(greeter: Greeter) {
    this.#greeter = greeter
  }
  one(): string {
    return this.#greeter.greet()
  }
}

const module = defineModule({
  name: 'app',
  binds: [bind(Greeter).perRequest()],
  routes: [route('GET', '/greetings/one', Greetings, 'one')],
})
await exercise(module)
export default module
