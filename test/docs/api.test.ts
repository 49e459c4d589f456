import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import * as main from 'fastify-scopes'
import * as postgres from 'fastify-scopes/postgres'
import * as testing from 'fastify-scopes/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { ENTRIES, publicNames, readComment } from '../../scripts/api/declarations.js'
import { apiPage } from '../../scripts/api.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const read = (file) => readFileSync(join(root, file), 'utf8')
const page = read('docs/api.md')
const names = publicNames()

// These come straight from the files, so that they check the generator's reading of them.
const declarations = readdirSync(join(root, 'dist/cjs'), { recursive: true })
  .filter((file) => file.endsWith('.d.ts'))
  .map((file) => read(`dist/cjs/${file}`))
  .join('\n')
const comments = [...declarations.matchAll(/\/\*(\*.*?)\*\//gs)].map(([, comment]) => comment)
const examples = comments.flatMap((comment) => readComment(comment).examples)

/** Compiles each snippet as the body of a function, and gives each error with its line of code. */
function errorsIn(snippets) {
  mkdirSync(join(root, '.scratch'), { recursive: true })
  const folder = mkdtempSync(join(root, '.scratch/examples-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const declared = /(?:^export (?:declare )?(?:abstract )?\w+ |default as |[{,] type |^export \{ (?!default))(\w+)/gm
  const prelude = new Set(
    [
      ...read('test/docs/prelude.ts')
        .replace(/^import .*/gm, '')
        .matchAll(declared),
    ].map(([, name]) => name),
  )
  const exportsOf = (entry) => [...names.values()].filter((one) => one.entry === entry).map(({ name }) => name)
  const program = [
    ...Object.keys(ENTRIES).map((entry) => `import { ${exportsOf(entry)} } from '${entry}'`),
    `import { ${[...prelude]} } from '../../test/docs/prelude.js'`,
    ...snippets.map((code, index) => `async function example${index}() {\n${code}\n}`),
  ].join('\n')
  writeFileSync(join(folder, 'examples.ts'), program)
  const config = { extends: '../../test/tsconfig.json', compilerOptions: { strict: true }, include: ['.'] }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config))
  const tsc = join(root, 'node_modules/typescript/bin/tsc')
  const { stdout } = spawnSync(process.execPath, [tsc, '--pretty', 'false'], { cwd: folder, encoding: 'utf8' })
  return [...stdout.matchAll(/^(?:examples\.ts\((\d+),\d+\): )?(\S.*)/gm)].map(([, line, message]) => ({
    code: program.split('\n')[line - 1],
    message,
  }))
}

describe('the hover text', () => {
  const membersOf = (name) => names.get(name).members.map((member) => ({ ...member, name: `${name}.${member.name}` }))

  it('has examples that all compile', () => {
    const wrong = 'bind(Orders).toSelf([Mailer, Transaction])'
    expect(examples).toHaveLength(declarations.match(/@example/g).length)
    // The one wrong snippet shows that the compiler has run, and knows the types.
    const errors = errorsIn([...examples, wrong])
    expect(errors.filter(({ code }) => code !== wrong)).toEqual([])
    expect(errors).not.toEqual([])
  })

  it('has an example for each function, decorator and key, and each member of Binding, Scope and Container', () => {
    const values = [main, postgres, testing].flatMap(Object.keys).filter((name) => name !== 'default')
    const others = ['RouteRequest', 'request.scope', 'app.container', 'inject', 'config.transaction']
    const core = [
      ...[...values, ...others].map((name) => names.get(name)),
      ...['Binding', 'Scope', 'Container', 'Transaction'].flatMap(membersOf),
    ]
    expect(core.map(({ name }) => name)).toEqual(expect.arrayContaining(['Scope.status', 'Container.dispose']))
    expect(core.filter(({ examples }) => examples.length === 0).map(({ name }) => name)).toEqual([])
  })

  it('covers every method that a binding has', () => {
    const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(main.bind(Date)))
    expect(['constructor', ...names.get('Binding').members.map(({ name }) => name)].sort()).toEqual(methods.sort())
  })

  it('describes every public name', () => {
    expect([...names.values()].filter(({ text }) => text === '').map(({ name }) => name)).toEqual([])
  })

  it('has no decorator that an editor would take for a tag, and cut the text at', () => {
    const texts = [...names.values()].flatMap((one) => [one, ...one.members]).map(({ text }) => text)
    const lines = [...texts, ...comments.filter((comment) => comment.includes('@example'))].join('\n').split('\n')
    expect(lines.filter((line) => /\s@(?!example\b)\w/.test(line.replace(/(`+).*?\1/g, '')))).toEqual([])
  })

  it('names only error codes that exist', () => {
    const known = read('src/errors/scopes-error.ts')
    const reasons = [...comments.join().matchAll(/FST_SCOPES_([A-Z_]+)/g)].map(([, reason]) => reason)
    expect(reasons.filter((reason) => !known.includes(`| '${reason}'`))).toEqual([])
  })
})

describe('the API page', () => {
  const blocksOf = (label) =>
    [...page.matchAll(new RegExp(`^\`{3}ts ${label}\\n(.*?)\\n\`{3}$`, 'gms'))].map(([, code]) => code)
  const squeezed = (code) => code.replace(/\/\*\*.*?\*\//gs, '').replace(/\s+/g, '')
  const declared = squeezed(declarations.replace(/^(export )?(declare )?/gm, (words) => words && ';'))

  /** Whether the text is a whole declaration, or the whole head of one, letter for letter. */
  const isDeclared = (signature) =>
    [...';{}'].some((before) => [...';{'].some((after) => declared.includes(before + squeezed(signature) + after)))

  it('is what `npm run docs:api` writes', () => {
    expect(page).toBe(apiPage())
  })

  it('keeps every example', () => {
    expect(blocksOf('example').sort()).toEqual(examples.toSorted())
  })

  it('shows each signature as it is declared', () => {
    const fields = [...page.matchAll(/^- `([^`]+)`(?!:)/gm)].map(([, code]) => code)
    const signatures = [...blocksOf('signature').flatMap((block) => block.split('\n')), ...fields]
    expect(signatures).toContainEqual(expect.stringMatching(/^type RouteRequest<Schema .* = FastifyRequest<.*>$/))
    expect(signatures.filter((signature) => !isDeclared(signature))).toEqual([])
  })

  it.each([
    ['type arguments', 'type RouteRequest = FastifyRequest'],
    ['a check', 'function bind<K extends Key>(key: K): Binding<InstanceOf<K>, K>'],
    ['a modifier', 'errors: readonly unknown[]'],
    ['its end', 'function token<T>(name: string): Token'],
  ])('would be refused for a signature that has lost %s', (_loss, signature) => {
    expect(isDeclared(signature)).toBe(false)
  })
})
