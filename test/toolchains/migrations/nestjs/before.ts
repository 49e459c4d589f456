// The NestJS application that docs/from-nestjs.md moves.

import type { ServerResponse } from 'node:http'
import {
  Body,
  type CallHandler,
  type CanActivate,
  Controller,
  createParamDecorator,
  Delete,
  type ExecutionContext,
  ForbiddenException,
  Get,
  HttpCode,
  Injectable,
  type MiddlewareConsumer,
  Module,
  type NestInterceptor,
  type NestMiddleware,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  UnauthorizedException,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { JwtModule, JwtService } from '@nestjs/jwt'
import { ApiBearerAuth, ApiProperty, ApiTags, DocumentBuilder, SwaggerModule } from '@nestjs/swagger'
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm'
import { IsNotEmpty, IsString } from 'class-validator'
import { map } from 'rxjs'
import { Repository } from 'typeorm'
import { Article, User } from './entities.js'

@Injectable()
class ArticlesService {
  constructor(@InjectRepository(Article) private readonly articles: Repository<Article>) {}

  async find(id: number) {
    const article = await this.articles.findOneBy({ id })
    if (!article) throw new NotFoundException('There is no such article.')
    return article
  }

  create(author: User, fields: { title: string }) {
    return this.articles.save({ ...fields, authorId: author.id })
  }

  async remove(user: User, id: number) {
    if ((await this.find(id)).authorId !== user.id) throw new ForbiddenException('The article is not yours.')
    await this.articles.delete(id)
  }
}

@Injectable()
class AllowUser implements CanActivate {
  constructor(
    private readonly jwt: JwtService,
    @InjectRepository(User) private readonly users: Repository<User>,
  ) {}

  async canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest()
    const token = request.headers.authorization?.replace('Bearer ', '')
    const claims = await this.jwt.verifyAsync(token).catch(() => undefined)
    if (claims?.sub) request.user = await this.users.findOneBy({ id: claims.sub })
    return true
  }
}

@Injectable()
class RequireUser extends AllowUser {
  async canActivate(context: ExecutionContext) {
    await super.canActivate(context)
    if (!context.switchToHttp().getRequest().user) throw new UnauthorizedException('Log in first.')
    return true
  }
}

const CurrentUser = createParamDecorator((_data, context) => context.switchToHttp().getRequest().user)

class WrapInData implements NestInterceptor {
  intercept(_context: ExecutionContext, next: CallHandler) {
    return next.handle().pipe(map((data) => ({ data })))
  }
}

class NoStore implements NestMiddleware {
  use(_request: unknown, response: ServerResponse, next: () => void) {
    response.setHeader('cache-control', 'no-store')
    next()
  }
}

class Draft {
  @ApiProperty()
  @IsString()
  @IsNotEmpty()
  title: string
}

@ApiTags('articles')
@Controller('articles')
@UseInterceptors(WrapInData)
class ArticlesController {
  constructor(private readonly articles: ArticlesService) {}

  @Get(':id')
  @UseGuards(AllowUser)
  async show(@Param('id', ParseIntPipe) id: number, @CurrentUser() user?: User) {
    const article = await this.articles.find(id)
    return { ...article, mine: article.authorId === user?.id }
  }

  @Post()
  @ApiBearerAuth()
  @UseGuards(RequireUser)
  create(@Body() draft: Draft, @CurrentUser() user: User) {
    return this.articles.create(user, draft)
  }

  @Delete(':id')
  @ApiBearerAuth()
  @HttpCode(204)
  @UseGuards(RequireUser)
  async remove(@Param('id', ParseIntPipe) id: number, @CurrentUser() user: User) {
    await this.articles.remove(user, id)
  }
}

@Module({
  imports: [TypeOrmModule.forFeature([Article, User])],
  providers: [ArticlesService],
  controllers: [ArticlesController],
})
class ArticlesModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(NoStore).forRoutes(ArticlesController)
  }
}

export async function createApp(secret: string) {
  @Module({
    imports: [
      TypeOrmModule.forRoot({ type: 'postgres', url: process.env.DATABASE_URL, entities: [User, Article] }),
      JwtModule.register({ secret, global: true }),
      ArticlesModule,
    ],
  })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false })
  app.setGlobalPrefix('api').useGlobalPipes(new ValidationPipe({ whitelist: true }))
  SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, new DocumentBuilder().addBearerAuth().build()))
  return app
}
