// JavaScript cannot be asked whether a class has a constructor of its own that takes no parameters. Only its syntax
// tells, so that is read as tokens: what stands in a comment, a string or a nested function never counts.
import type { Class } from '../../declare/keys.js'

const SKIPPED = /\s+|\/\/.*|\/\*[\s\S]*?\*\//y
const TOKEN = /"(?:\\[\s\S]|[^"\\])*"|'(?:\\[\s\S]|[^'\\])*'|[\p{ID_Continue}$#]+|\.\.\.|\+\+|--|[\s\S]/uy
const PATTERN = /\/(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\\n[])+\/\w*/y
/** The text of a template up to its next placeholder or its end. */
const TEMPLATE = /(?:\\[\s\S]|\$(?!\{)|[^`\\$])*(?:`|\$\{)/y
const ENDS_VALUE = /^(?:[\p{ID_Continue}$#"'`)\]]|\+\+|--|\/.)/u
const TAKES_VALUE = /^(?:return|typeof|case|in|of|void|delete|throw|new|else|do|yield|await|instanceof)$/
const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' }

/** A token, or what stands between a pair of brackets. */
type Piece = string | { readonly closer: string; readonly pieces: Piece[] }

/** `undefined` if the brackets do not pair up, which means that something was misread. */
function piecesOf(source: string): Piece[] | undefined {
  const open = [{ closer: '', pieces: [] as Piece[] }]
  let [at, last] = [0, '']
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at
    const text = pattern.exec(source)?.[0]
    at += text?.length ?? 0
    return text
  }
  const enter = (closer: string): void => {
    const group = { closer, pieces: [] }
    open.at(-1)?.pieces.push(group)
    open.push(group)
  }
  while (at < source.length) {
    if (take(SKIPPED) !== undefined) continue
    const mayBePattern = !ENDS_VALUE.test(last) || TAKES_VALUE.test(last)
    last = ((mayBePattern && take(PATTERN)) || take(TOKEN)) as string
    const endsPlaceholder = last === '}' && open.at(-1)?.closer === '`'
    if (last === '`' || endsPlaceholder) {
      if (endsPlaceholder) open.pop()
      last = take(TEMPLATE)?.at(-1) ?? ''
      if (last === '{') enter('`')
    } else if (Object.hasOwn(CLOSERS, last)) enter(CLOSERS[last] as string)
    else if (!Object.values(CLOSERS).includes(last)) open.at(-1)?.pieces.push(last)
    else if (open.pop()?.closer !== last) return undefined
  }
  return open.length === 1 ? open[0]?.pieces : undefined
}

const inside = (piece: Piece | undefined, closer: string): Piece[] | undefined =>
  typeof piece === 'object' && piece.closer === closer ? piece.pieces : undefined

const mentions = (pieces: readonly Piece[], word: string): boolean =>
  pieces.some((piece, index) =>
    typeof piece === 'string' ? piece === word && pieces[index - 1] !== '.' : mentions(piece.pieces, word),
  )

const takesAnyNumber = (parameters: readonly Piece[], body: readonly Piece[]): boolean =>
  parameters.includes('...') || mentions(body, 'arguments')

const syntaxOf = (fn: object): Piece[] | undefined => piecesOf(Function.prototype.toString.call(fn))

/** Only a class's `prototype` cannot be reassigned. */
export const isClassSyntax = (type: object): boolean =>
  Object.getOwnPropertyDescriptor(type, 'prototype')?.writable === false

/** True only where a class certainly has a constructor that cannot pass its arguments on to its parent. */
export function callsParentItself(type: Class): boolean {
  const members = (isClassSyntax(type) && inside(syntaxOf(type)?.at(-1), '}')) || []
  return members.some((name, index) => {
    const [parameters, body] = [inside(members[index + 1], ')'), inside(members[index + 2], '}')]
    const isNamed = typeof name === 'string' && /^(["']?)constructor\1$/.test(name)
    if (!isNamed || parameters === undefined || body === undefined) return false
    return !/^(static|function|async|get|set|\*)$/.test(String(members[index - 1])) && !takesAnyNumber(parameters, body)
  })
}

/** Whether a plain function reads arguments that its parameters do not show. */
export function hidesParameters(fn: object): boolean {
  const pieces = syntaxOf(fn)
  return pieces === undefined || takesAnyNumber(inside(pieces.at(-2), ')') ?? [], inside(pieces.at(-1), '}') ?? [])
}

/** An abstract class whose members are all abstract compiles to this. */
export const isEmptyClass = (type: Class): boolean =>
  isClassSyntax(type) && inside(syntaxOf(type)?.at(-1), '}')?.length === 0

function assigns(pieces: readonly Piece[], name: string): boolean {
  return pieces.some((piece, index) => {
    const [before, after, third] = [pieces[index - 1], pieces[index + 1], pieces[index + 2]]
    const isAssigned = after === '=' ? third !== '=' : after === third && pieces[index + 3] === '='
    if (typeof piece === 'string') return piece === name && before === '.' && isAssigned
    if (piece.closer === ']' && before === 'this' && isAssigned) return true
    // As in `Object.assign(this, …)`, and in the helpers with which compilers define fields.
    const [first, comma, key] = piece.pieces
    const isOtherName = typeof key === 'string' && /^["']/.test(key) && key.slice(1, -1) !== name
    return (piece.closer === ')' && first === 'this' && comma === ',' && !isOtherName) || assigns(piece.pieces, name)
  })
}

/** False only where a class neither declares a field of this name, nor has code that could give an instance one. */
export function mayAssignField(type: Class, name: string): boolean {
  const members = inside(syntaxOf(type)?.at(-1), '}')
  if (members === undefined) return true
  const declares = (piece: Piece, index: number): boolean =>
    typeof piece === 'string' &&
    piece.replace(/^["']|["']$/g, '') === name &&
    !/^(static|\.|=|>)$/.test(String(members[index - 1])) &&
    inside(members[index + 1], ')') === undefined
  return members.some(declares) || assigns(members, name)
}

/** What `length` would be for the arrow function or `function` that starts at `index`. */
function lengthAt(pieces: readonly Piece[], index: number): number | undefined {
  const start = index + Number(pieces[index] === 'async')
  const isArrow = pieces[start + 1] === '=' && pieces[start + 2] === '>'
  const parameters = inside(pieces[pieces[start] === 'function' ? start + 1 : isArrow ? start : -1], ')')
  if (parameters === undefined) return undefined
  const end = parameters.findIndex((piece) => piece === '=' || piece === '...')
  const commas = parameters.slice(0, end < 0 ? undefined : end).filter((piece) => piece === ',').length
  return commas + Number(end < 0 && parameters.length > 0 && parameters.at(-1) !== ',')
}

/** The `length` of the function that a class writes out for a field, as a member or in its constructor. */
export function lengthOfField(type: Class, name: string): number | undefined {
  const members = inside(syntaxOf(type)?.at(-1), '}') ?? []
  const body = inside(members[members.indexOf('constructor') + 2], '}') ?? []
  const inMembers = members.findIndex(
    (piece, at) => piece === name && members[at + 1] === '=' && members[at - 1] !== 'static',
  )
  if (inMembers >= 0) return lengthAt(members, inMembers + 2)
  const inBody = body.findIndex((piece, at) => piece === name && body[at - 2] === 'this' && body[at + 1] === '=')
  return inBody < 0 ? undefined : lengthAt(body, inBody + 2)
}

/** Whether a class declares an instance field of this name with a value, or gives it an object literal. */
export function writesObjectField(type: Class, name: string): boolean {
  if (!Function.prototype.toString.call(type).includes(name)) return false
  const members = inside(syntaxOf(type)?.at(-1), '}') ?? []
  const body = inside(members[members.indexOf('constructor') + 2], '}') ?? []
  const isField = (piece: Piece, at: number): boolean =>
    piece === name && members[at + 1] === '=' && members[at - 1] !== 'static'
  const isAssigned = (piece: Piece, at: number): boolean =>
    piece === name && body[at - 2] === 'this' && body[at + 1] === '=' && inside(body[at + 2], '}') !== undefined
  return members.some(isField) || body.some(isAssigned)
}
