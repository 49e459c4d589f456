// Each of the real NestJS decorators that a port can leave behind is reported.
import assert from 'node:assert/strict'
import * as Nest from '@nestjs/common'
import { bind, defineModule, Get } from 'fastify-scopes'
import { verifyModule } from 'fastify-scopes/testing'

class Deny {
  canActivate = () => false
}
class Trim {
  transform = (value: unknown) => value
}
class Timing {
  intercept = () => {}
}
class Filter {
  catch = () => {}
}
const CurrentUser = Nest.createParamDecorator(() => 'ada')

@Nest.Injectable()
class Clean {}

@Nest.Injectable({ scope: Nest.Scope.REQUEST })
class Service implements Nest.OnModuleInit {
  @Nest.Inject('CACHE') cache!: Clean
  constructor(
    @Nest.Inject('OTHER') readonly other: Clean,
    @Nest.Optional() readonly maybe: Clean,
  ) {}
  onModuleInit() {}
}

@Nest.UseGuards(Deny)
@Nest.Controller({ path: 'admin', host: 'admin.test' })
class Admin {
  @Get('/a') @Nest.UsePipes(Trim) piped() {}
  @Nest.UseInterceptors(Timing) @Get('/b') timed() {}
  @Get('/c') @Nest.UseFilters(Filter) filtered() {}
  @Get('/d') body(@Nest.Body() _body: unknown) {}
  @Get('/e') custom(@CurrentUser() _user: unknown) {}
  @Get('/f') @Nest.HttpCode(204) @Nest.Header('a', 'b') coded() {}
  @Get('/g') @Nest.Redirect('/') @Nest.Render('page') @Nest.Version('2') moved() {}
  @Nest.Get('/h') unserved() {}
}

const binds = [bind(Clean), bind(Service)]
const { warnings } = verifyModule(defineModule({ name: 'app', binds, controllers: [Admin] }))
const found = warnings.flatMap((text) => /^(.*) has NestJS's ([^,]*)/.exec(text)?.slice(1).join(': ') ?? [])
assert.deepEqual(found.sort(), [
  'Admin.body: parameter decorators',
  'Admin.coded: @Header',
  'Admin.coded: @HttpCode',
  'Admin.custom: parameter decorators',
  'Admin.filtered: @UseFilters',
  'Admin.moved: @Redirect',
  'Admin.moved: @Render',
  'Admin.moved: version',
  'Admin.piped: @UsePipes',
  'Admin.timed: @UseInterceptors',
  'Admin.unserved: route decorator',
  'Admin: @Controller',
  'Admin: @UseGuards',
  'Admin: host',
  'Argument 1 of Service: @Inject',
  'Argument 2 of Service: @Optional',
  'Service.cache: @Inject',
  'Service: onModuleInit()',
  'Service: request scope',
])
console.log('each leftover is reported')
