// Where each public name stands on the API page. A list of names follows the page that explains them.

/** Enough for most applications, in the order in which one meets them. Each has a few words for the table. */
export const ESSENTIALS = [
  ['fastifyScopes', 'modules-and-controllers.md#boot', 'Add the plugin to Fastify'],
  ['defineModule', 'modules-and-controllers.md', "Group a feature's services and routes"],
  ['bind', 'bindings.md', 'Say how a service is made, and how long it lives'],
  ['token', 'bindings.md', 'Make a key for something that has no class'],
  ['setting', 'settings.md', 'Depend on an environment variable'],
  ['Controller', 'modules-and-controllers.md#controllers', 'Make a class serve routes'],
  ['Get', 'modules-and-controllers.md#controllers', 'Make a method a route; also `Post`, `Put` and the others'],
  ['RouteRequest', 'modules-and-controllers.md#controllers', "Type a request from its route's schema"],
  ['Inject', 'bindings.md#say-what-a-class-needs', "Name a parameter's dependency"],
  ['injected', 'modules-and-controllers.md#plain-routes-and-hooks', 'Give services to a plain route'],
  ['injectedHook', 'modules-and-controllers.md#plain-routes-and-hooks', 'Give services to a hook'],
  ['request.scope', 'request-end.md', "Reach the request's services, or act after its commit"],
  ['app.container', 'lifetimes.md#jobs', 'Run a job outside a request'],
  ['bindTransaction', 'postgres.md', 'Give each request a PostgreSQL transaction'],
  ['Transaction', 'postgres.md', 'Send statements in that transaction'],
  ['createTestApp', 'testing.md', 'Test a module, with some services replaced'],
]

export const TASKS = {
  'Say how a service is made': {
    'bindings.md': 'Binding',
    'bindings.md#say-what-a-class-needs': 'Injectable injectFor',
    'lifetimes.md#callbacks': 'Outcome',
  },
  'Commit work and run jobs': {
    'transactions.md': 'Scope SCOPE',
    'lifetimes.md#jobs': 'Container createContainer RunOptions',
  },
  'Tune PostgreSQL transactions': {
    'postgres.md#options': 'config.transaction TransactionOptions TransactionMode',
    'postgres.md#retry-conflicts': 'retryConflicts',
  },
  'Configure the plugin': {
    'modules-and-controllers.md#boot': 'ScopesOptions ContainerOptions GraphOptions',
    'modules-and-controllers.md#order-of-registration': 'scopesRoutes',
  },
  'Serve routes': {
    'modules-and-controllers.md#controllers': 'Post Put Patch Delete Head Options All route',
    'modules-and-controllers.md#a-handlers-parameters': 'inject',
    'modules-and-controllers.md#plain-routes-and-hooks': 'injectedErrorHandler',
  },
  'Arrange modules': {
    'modules-and-controllers.md': 'ModuleOptions',
    'modules-and-controllers.md#guard-routes': 'servicesOf routeModule',
    'recipes.md#start-and-stop-with-the-application': 'moduleHook',
  },
  "Depend on Fastify's objects": {
    'bindings.md#ask-for-more-than-an-instance': 'LOGGER REQUEST REPLY APP',
    'request-end.md#stop-work-when-the-client-leaves': 'SIGNAL',
  },
  'Ask for more than an instance': {
    'bindings.md#ask-for-more-than-an-instance': `optional value named all keyed keyedAsync bundle fresh lazy lazyAsync
      factory factoryAsync owned ownedAsync Owned current currentAsync injector injectorAsync BINDING BindingInfo`,
  },
  'Read settings': { 'settings.md': 'asText asNumber asInteger asBoolean asUrl profile' },
  'Keep services for a session or tenant': {
    'sessions-and-tenants.md': 'SESSION SessionOptions Persistence',
    'sessions-and-tenants.md#take-turns-across-machines': 'SessionLock',
    'sessions-and-tenants.md#tenants': 'defineScope ScopeOptions scopeKey',
  },
  'Wrap services, or bind many at once': {
    'recipes.md#wrap-a-service-that-is-already-bound': 'decorate',
    'recipes.md#log-time-or-retry-the-methods-of-many-services': 'intercept Call ServiceInfo',
    'recipes.md#bind-one-repository-for-every-entity': 'genericToken Generic GenericToken TYPE_ARGUMENT',
    'recipes.md#bind-by-convention': 'bindAll Convention importFolder modulesIn',
    'recipes.md#fall-back-on-another-container-or-on-any-class': 'Fallback selfBinding',
    'recipes.md#keep-this-library-out-of-domain-classes': 'InjectionPoints',
  },
  Test: {
    'testing.md':
      'TestAppOptions createTestContainer assertNoOpenScopes verifyModule autoMock AutoMockOptions AutoMocked',
  },
  'Inspect, and handle errors': {
    'inspecting.md': 'scopesInspector InspectorOptions Description ScopeCounts ScopeEvent',
    'errors.md': 'ScopesError',
  },
}

/** Types that users pass around or never write. Each gets one line. */
export const OTHER_TYPES = {
  'Keys and dependencies':
    'Key Token Class Constructor InstanceOf AnyBinding Dependency Form Resolved ResolvedList Parser StandardSchema',
  'Modules and routes': `Module Binds Route Mount ModuleHook Interceptor Namespaces ScopeKind RouteOptions
    ControllerOptions PlainTypeProvider`,
  'Errors, descriptions and the other entries': `ErrorCode ErrorDetails Strictness ModuleDescription BindingDescription
    EdgeDescription RouteDescription HandlerDescription ConnectionPool Mocked`,
  "The compiler's checks": `Decorator RouteDecorator HandlerDecorator InjectingDecorator InjectDecorator RouteMethod
    SchemaParts DependenciesFor ArgumentsOf CheckInject StaticInject Mistake`,
}
