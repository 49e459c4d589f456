// Uses decorators of either kind, on a class and its base, and needs no metadata.
import { bind, Controller, defineModule, Get, Inject } from 'fastify-scopes'
import { exercise, Greeter } from './exercise.js'

abstract class Base {
  @Inject(Greeter) viaField!: Greeter
  abstract greeter: Greeter

  @Get('/one')
  one(): string {
    return this.greeter === this.viaField ? this.greeter.greet() : 'two greeters'
  }
}

@Controller('/greetings')
class Greetings extends Base {
  static inject = [Greeter] as const
  constructor(readonly greeter: Greeter) {
    super()
  }
}

const module = defineModule({ name: 'app', binds: [bind(Greeter).perRequest()], controllers: [Greetings] })
await exercise(module)
export default module
