// Relies on emitted type metadata.
import { bind, Controller, defineModule, Get } from 'fastify-scopes'
import { exercise, Greeter } from './exercise.js'

@Controller('/greetings')
class Greetings {
  constructor(private readonly greeter: Greeter) {}

  @Get('/one')
  one(): string {
    return this.greeter.greet()
  }
}

await exercise(defineModule({ name: 'app', binds: [bind(Greeter).perRequest()], controllers: [Greetings] }))
