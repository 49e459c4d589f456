// Writes docs/api.md from the built declarations and their TSDoc. A test checks that the page is current.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { root } from './run.js'

/** For each section: the page that explains each name in it. */
const SECTIONS = {
  'Plugin and container': {
    'modules-and-controllers.md#boot': 'fastifyScopes ScopesOptions',
    'integrations/autoload.md': 'scopesRoutes',
    'lifetimes.md#jobs': 'createContainer Container ContainerOptions RunOptions',
    'transactions.md': 'Scope',
    'errors.md': 'ScopesError ErrorCode Strictness',
  },
  Bindings: {
    'bindings.md': 'token bind Binding AnyBinding Token Key Class',
    'bindings.md#say-what-a-class-needs': 'Injectable Inject injectFor',
    'lifetimes.md#callbacks': 'Outcome',
    'recipes.md#wrap-a-service-that-is-already-bound': 'decorate',
    'recipes.md#log-time-or-retry-the-methods-of-many-services': 'intercept Call Interceptor ServiceInfo',
    'recipes.md#bind-one-repository-for-every-entity': 'genericToken Generic GenericToken TYPE_ARGUMENT',
    'recipes.md#bind-by-convention': 'bindAll Convention importFolder modulesIn',
    'recipes.md#fall-back-on-another-container-or-on-any-class': 'Fallback selfBinding',
    'recipes.md#keep-this-library-out-of-domain-classes': 'InjectionPoints',
  },
  Dependencies: {
    'bindings.md#ask-for-more-than-an-instance': `optional named all bundle keyed keyedAsync lazy lazyAsync factory
      factoryAsync owned ownedAsync current currentAsync injector injectorAsync fresh value Dependency Form Resolved Owned
      REQUEST REPLY SCOPE APP LOGGER BINDING BindingInfo`,
    'request-end.md#stop-work-when-the-client-leaves': 'SIGNAL',
    'settings.md': 'setting asText asNumber asInteger asBoolean asUrl Parser profile',
  },
  'Modules and routes': {
    'modules-and-controllers.md': 'defineModule ModuleOptions Module',
    'modules-and-controllers.md#guard-routes': 'servicesOf routeModule Mount',
    'modules-and-controllers.md#controllers':
      'Controller Get Post Put Patch Delete Head Options All route Route RouteOptions ControllerOptions RouteRequest',
    'modules-and-controllers.md#plain-routes-and-hooks': 'injected injectedHook injectedErrorHandler',
    'recipes.md#start-and-stop-with-the-application': 'moduleHook ModuleHook',
  },
  'Sessions and tenants': {
    'sessions-and-tenants.md': 'SESSION SessionOptions Persistence',
    'sessions-and-tenants.md#take-turns-across-machines': 'SessionLock',
    'sessions-and-tenants.md#tenants': 'defineScope ScopeOptions ScopeKind scopeKey',
  },
  Inspecting: { 'inspecting.md': 'scopesInspector InspectorOptions Description ScopeCounts ScopeEvent' },
  'fastify-scopes/postgres': {
    'postgres.md': 'bindTransaction Transaction ConnectionPool',
    'postgres.md#options': 'TransactionOptions TransactionMode',
    'postgres.md#retry-conflicts': 'retryConflicts',
  },
  'fastify-scopes/testing': {
    'testing.md':
      'createTestApp TestAppOptions createTestContainer assertNoOpenScopes autoMock AutoMockOptions AutoMocked Mocked verifyModule',
  },
  'Types that signatures mention': {
    'modules-and-controllers.md#controllers': `Decorator RouteDecorator HandlerDecorator InjectingDecorator InjectDecorator
      RouteMethod SchemaParts PlainTypeProvider Binds`,
    'bindings.md': 'Constructor InstanceOf DependenciesFor ResolvedList ArgumentsOf CheckInject StaticInject Mistake',
    'recipes.md#bind-by-convention': 'Namespaces',
    'settings.md': 'StandardSchema',
    'errors.md': 'ErrorDetails',
    'testing.md': 'GraphOptions',
    'inspecting.md': 'ModuleDescription BindingDescription EdgeDescription RouteDescription HandlerDescription',
  },
}

/** Classes that users only pass around. */
const OPAQUE = /^(AnyBinding|Token|Form|Module|Mount|Route|ModuleHook|Interceptor|ScopeKind)$/
const DOC = String.raw`(?:/\*\*((?:(?!\*/)[^])*)\*/\s*)?`
const read = (file) => readFileSync(join(root, 'dist/cjs', file), 'utf8')

/** The text of the file that declares each export of an entry. */
function exportsOf(entry) {
  return [...read(entry).matchAll(/^export (?:type )?\{(.*?)\} from '(.*?)\.js'/gms)].flatMap(([, names, from]) =>
    (names.match(/\b(?!type\b|as\b|default\b)\w+/g) ?? []).map((name) => [
      name,
      read(join(dirname(entry), `${from}.d.ts`)),
    ]),
  )
}

/** Takes out the `<…>` that follows each match, if it is longer than `longest`. */
function withoutArguments(text, before, longest) {
  return text.replace(
    new RegExp(`(${before.source})(<(?:=>|[^<>]|<(?:=>|[^<>]|<[^<>]*>)*>)*>)`, 'g'),
    (all, name, list) => (list.length > longest ? name : all),
  )
}

function signatureOf(code) {
  const line = code
    .replace(/\/\*\*.*?\*\//gs, '')
    .replace(/\s+/g, ' ')
    .replace(/-?\breadonly | & CheckInject<\w>|(?<=^\w+\?:.*) \| undefined(?=;$)|;$/g, '')
    .replaceAll('`', "'")
  return withoutArguments(
    withoutArguments(line, /Fastify(?:Request|Reply|Instance)|RouteHandlerMethod/, 0),
    /^\w+/,
    60,
  ).trim()
}

const sentenceOf = (doc = '') =>
  doc
    .replace(/@example.*/s, '')
    .replace(/\s*\n\s*\*?/g, ' ')
    .replace(/\{@link (\w+)\}/g, '`$1`')
    .replace(/ +/g, ' ')
    .trim()

function membersOf(body) {
  return [...body.matchAll(new RegExp(String.raw`^ {4}${DOC}([\w#][^]*?;)(?=\n {4}[^ }]|\n?$(?![^]))`, 'gm'))]
    .filter(([, , code]) => !/^(#|private|protected|constructor)/.test(code))
    .map(([, doc, code]) => `  - \`${signatureOf(code)}\` ${sentenceOf(doc)}`.trimEnd())
}

function entryFor(name, page, text) {
  const start = String.raw`^${DOC}export (?:declare )?(?:abstract )?(function|const|type|interface|class) ${name}\b`
  const found = [...text.matchAll(new RegExp(String.raw`${start}([^]*?)(?=\n(?:/\*\*|\w)|\n?$(?![^]))`, 'gm'))]
  const [, doc, kind, rest] = found[0]
  const heading = `- **[\`${name}\`](${page})** ${sentenceOf(doc)}`.trimEnd()
  if (kind === 'interface' || kind === 'class') {
    const [, head, body = ''] = /^(.*?) \{\n(?:(.*)\n)?\}/s.exec(rest)
    const members = OPAQUE.test(name) ? [] : membersOf(body)
    // Users know the options of the graph as a part of ContainerOptions.
    if (head.includes('extends GraphOptions'))
      members.unshift(...membersOf(/GraphOptions \{\n(.*?)\n\}/s.exec(read('graph/options.d.ts'))[1]))
    return [
      `${heading}\\`,
      `  \`${kind} ${signatureOf(name + head.replace(' extends GraphOptions', '').replace('Transaction_base', 'pg.Pool'))}\``,
      ...members,
    ]
  }
  const signatures = found.map(([, , , code]) => `  \`${kind === 'type' ? 'type ' : ''}${signatureOf(name + code)}\``)
  return [[heading, ...signatures].join('\\\n')]
}

export function apiPage() {
  const declared = new Map(['index.d.ts', 'postgres/index.d.ts', 'testing/index.d.ts'].flatMap(exportsOf))
  const sections = Object.entries(SECTIONS).flatMap(([title, pages]) => {
    const entries = Object.entries(pages).flatMap(([page, names]) =>
      names.split(/\s+/).flatMap((name) => {
        const text = declared.get(name)
        if (!declared.delete(name)) throw new Error(`${name} is not exported.`)
        return entryFor(name, page, text)
      }),
    )
    return ['', `## ${title}`, '', ...entries]
  })
  if (declared.size > 0) throw new Error(`Give these a page in scripts/api.js: ${[...declared.keys()].join(', ')}`)
  const opening = `# API

Look up a name here. Each links to the page that explains it. \`fastifyScopes\` is also the default export. Long lists of
type parameters are left out. \`npm run docs:api\` writes this page from the declarations.`
  return `${[opening, ...sections].join('\n')}\n`
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(join(root, 'docs/api.md'), apiPage())
