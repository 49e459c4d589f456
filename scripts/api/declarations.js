// Reads the built declarations: each public name, with its signatures and its hover text.
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parseSync } from 'rolldown/utils'
import { root } from '../run.js'

/** Each entry of the package, and its folder among the declarations. */
export const ENTRIES = {
  'fastify-scopes': '.',
  'fastify-scopes/postgres': 'postgres',
  'fastify-scopes/testing': 'testing',
}

/** Members that users know by another name than their interface's: the file, the interface and the member. */
const ON_FASTIFY = {
  'request.scope': ['fastify/plugin.d.ts', 'FastifyRequest', 'scope'],
  'app.container': ['fastify/plugin.d.ts', 'FastifyInstance', 'container'],
  inject: ['declare/annotations.d.ts', 'RouteOptions', 'inject'],
  'config.transaction': ['postgres/options.d.ts', 'FastifyContextConfig', 'transaction'],
}

function parse(file) {
  const text = readFileSync(join(root, 'dist/cjs', file), 'utf8')
  const { program, comments, errors } = parseSync(file, text)
  if (errors.length > 0) throw new Error(`${file} does not parse: ${errors[0].message}`)
  return { text, comments, statements: program.body }
}

/** Splits a doc comment, given without its delimiters, into its text and the code of its examples. */
export function readComment(comment) {
  const [text, ...examples] = comment.replace(/^ *\* ?/gm, '').split(/^@example\s/m)
  return {
    text: text.replace(/\{@link (\w+)\}/g, '`$1`').trim(),
    // An example with a decorator stands between backticks, or editors would take the decorator for a tag.
    examples: examples.map((code) => code.trim().replace(/^```(.*)```$/, '$1')),
  }
}

function commentOn(node, { text, comments }) {
  const comment = comments.findLast(({ end }) => end <= node.start)
  return readComment(comment && text.slice(comment.end, node.start).trim() === '' ? comment.value : '')
}

/** The declaration's own text, on one line. Only comments, `export declare` and the last semicolon are left out. */
const codeOf = ({ text }, start, end) =>
  text
    .slice(start, end)
    .replace(/\/\*\*.*?\*\//gs, '')
    .replace(/\s+/g, ' ')
    .replace(/^(export )?(declare )?|[; ]+$/g, '')

const declarationIn = (statement) => statement.declaration ?? statement

function nameOf(statement) {
  const declaration = declarationIn(statement)
  return (declaration.declarations?.[0] ?? declaration).id?.name
}

function membersOf(statement, source) {
  const isPublic = ({ key, kind, accessibility }) =>
    key?.type === 'Identifier' && kind !== 'constructor' && (accessibility ?? 'public') === 'public'
  const members = new Map()
  for (const node of (declarationIn(statement).body?.body ?? []).filter(isPublic)) {
    const { name } = node.key
    if (!members.has(name)) members.set(name, { name, ...commentOn(node, source), signatures: [], members: [] })
    members.get(name).signatures.push(codeOf(source, node.start, node.end))
  }
  return [...members.values()]
}

function declared(name, source) {
  const overloads = source.statements.filter((statement) => nameOf(statement) === name)
  // The compiler gives a base class that is an expression a constant of its own.
  const base = source.statements.filter((statement) => nameOf(statement) === `${name}_base`)
  const signatureOf = (statement) =>
    codeOf(source, statement.start, declarationIn(statement).body?.start ?? statement.end)
  return {
    name,
    ...commentOn(overloads[0], source),
    signatures: [...base, ...overloads].map(signatureOf),
    members: membersOf(overloads[0], source),
  }
}

function exportsOf([entry, folder]) {
  const index = join(folder, 'index.d.ts')
  return parse(index)
    .statements.filter(({ type }) => type === 'ExportNamedDeclaration')
    .flatMap(({ source: from, specifiers }) => {
      const source = parse(join(dirname(index), from.value.replace(/\.js$/, '.d.ts')))
      const names = specifiers.map(({ exported }) => exported.name).filter((name) => name !== 'default')
      return names.map((name) => ({ ...declared(name, source), entry }))
    })
}

function onFastify([name, [file, owner, member]]) {
  const source = parse(file)
  const statement = source.statements
    .flatMap((one) => (one.type === 'TSModuleDeclaration' ? one.body.body : one))
    .find((one) => nameOf(one) === owner)
  return { ...membersOf(statement, source).find((one) => one.name === member), name }
}

/** Every public name, as `{ name, text, examples, signatures, members }`. An export also has its `entry`. */
export function publicNames() {
  const all = [...Object.entries(ENTRIES).flatMap(exportsOf), ...Object.entries(ON_FASTIFY).map(onFastify)]
  return new Map(all.map((one) => [one.name, one]))
}
