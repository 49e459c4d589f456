// Reads just enough of a text to tell what it does to its transaction and its session. The rules are those of
// https://www.postgresql.org/docs/current/sql-syntax-lexical.html

/** `begin`, `commit` and `rollback` stand alone in their text. `other` is any other way to begin or end one. */
export type Control = 'begin' | 'commit' | 'rollback' | 'other'

export interface Effects {
  readonly control: Control | undefined
  /** It says that it writes. One that does not may still write, through a function. */
  readonly writes: boolean
  /** It may leave something on the connection that outlasts the transaction. */
  readonly changesSession: boolean
  /** It has a SET or RESET, which can make a read-only transaction writable. */
  readonly sets: boolean
  readonly rollsBackToSavepoint: boolean
  /** For a text that only makes, releases or rolls back to a savepoint. */
  readonly savepoint: { readonly name: string; readonly opens: boolean } | undefined
  /** For `begin`: the words that follow, in lower case. */
  readonly modes: string
}

const READ: Effects = {
  control: undefined,
  writes: false,
  changesSession: false,
  sets: false,
  rollsBackToSavepoint: false,
  savepoint: undefined,
  modes: '',
}
const WRITE: Effects = { ...READ, writes: true }

const PLAIN_WRITE = /^\s*(?:insert|update|delete)\s/i
const PLAIN_READ = /^\s*select\s/i
const NEEDS_READING = /;|_(?:config|lock|notify)/i
const READ_NEEDS_READING = /;|_(?:config|lock|notify)|for\b|into\b/i

const TOKEN =
  /\s+|--[^\n\r]*|\/\*|e'|['"]|\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$|[a-z_\x80-\uffff][\w$\x80-\uffff]*|[\s\S]/iy
const COMMENT_MARK = /\/\*|\*\//g
const ESCAPE_MARK = /\\[\s\S]|''|'/g
/** A string goes on in the next one if only white space with a line break stands between them. */
const CONTINUATION = /[ \t\f]*(?:--[^\n\r]*)?[\n\r](?:\s|--[^\n\r]*[\n\r])*'/y

function endOfComment(text: string, from: number): number {
  COMMENT_MARK.lastIndex = from
  for (let depth = 1; depth > 0; ) {
    const mark = COMMENT_MARK.exec(text)
    if (mark === null) return text.length
    depth += mark[0] === '/*' ? 1 : -1
  }
  return COMMENT_MARK.lastIndex
}

function endOfEscapeString(text: string, from: number): number {
  ESCAPE_MARK.lastIndex = from
  for (let mark = ESCAPE_MARK.exec(text); mark !== null; mark = ESCAPE_MARK.exec(text)) {
    if (mark[0] !== "'") continue
    CONTINUATION.lastIndex = ESCAPE_MARK.lastIndex
    if (!CONTINUATION.test(text)) return ESCAPE_MARK.lastIndex
    ESCAPE_MARK.lastIndex = CONTINUATION.lastIndex
  }
  return text.length
}

function endOfQuote(text: string, from: number, quote: string): number {
  if (quote === "e'") return endOfEscapeString(text, from)
  const end = text.indexOf(quote, from)
  return end === -1 ? text.length : end + quote.length
}

/** The words and signs of a text in lower case, without comments. Whatever is quoted becomes one `?`. */
function* tokensOf(text: string): Generator<string> {
  for (let at = 0; at < text.length; ) {
    TOKEN.lastIndex = at
    const token = (TOKEN.exec(text) as RegExpExecArray)[0].toLowerCase()
    const [start, end] = [at, TOKEN.lastIndex]
    at = end
    if (token === '/*') at = endOfComment(text, end)
    else if (/^(?:e?'|"|\$.*\$)$/.test(token)) {
      at = endOfQuote(text, end, token === "e'" ? token : text.slice(start, end))
      yield '?'
    } else if (!/^(?:[ \t-\r]|--)/.test(token)) yield token
  }
}

const ROUTINE = /^create (?:or replace )?(?:function|procedure) /

/** Each statement as its tokens with spaces between. The semicolons of a `BEGIN ATOMIC` body end no statement. */
function statementsOf(text: string): string[] {
  const statements: string[] = []
  let tokens: string[] = []
  let isInBody = false
  for (const token of tokensOf(text)) {
    const last = tokens.at(-1)
    if (token === 'atomic' && last === 'begin') isInBody = ROUTINE.test(tokens.join(' '))
    else if (token === 'end' && (last === ';' || last === 'atomic')) isInBody = false
    if (token !== ';' || isInBody) tokens.push(token)
    else {
      statements.push(tokens.join(' '))
      tokens = []
    }
  }
  return [...statements, tokens.join(' ')].filter((statement) => statement !== '')
}

const BEGIN = /^(?:begin(?: work| transaction)?|start transaction)(?: |$)/
const PLAIN_END = /^(?:(commit|end)|rollback|abort)(?: work| transaction)?(?: and no chain)?$/
const ANY_END = /^(?:commit|end|rollback|abort)(?: |$)|^prepare transaction (?:u & )?\?/
const ROLLBACK_TO = /^rollback(?: work| transaction)? to /
const SAVEPOINT = /^\s*(?:(savepoint)|(?:release|rollback\s+to)(?:\s+savepoint)?)\s+([^\s;]+)[\s;]*$/i
const WRITES =
  /^(?:insert|update|delete|merge|truncate|notify) |^with .*\b(?:insert into|update \S.* set|delete from|merge into) |\bpg_notify \(| for (?:no key update|update|key share|share)\b/
const CHANGES_SESSION = [
  /^set (?!local |transaction |constraints )/,
  /^(?:reset|listen|prepare|deallocate|discard|load) /,
  /^declare .* with hold for /,
  /^create (?:or replace )?(?:global |local )?temp(?:orary)? (?!.* on commit drop\b)/,
  /^(?:select|with) .*\binto (?:global |local )?temp(?:orary)? /,
  /\bpg_(?:try_)?advisory_lock(?:_shared)? \(/,
]

/** Whether some call of `set_config` has anything but `true` for its last argument, `is_local`. */
function setsConfigForSession(statement: string): boolean {
  return statement
    .split('set_config ( ')
    .slice(1)
    .some((rest) => {
      const tokens = rest.split(' ')
      let depth = 1
      const end = tokens.findIndex((token) => {
        depth += Number(token === '(') - Number(token === ')')
        return depth === 0
      })
      return tokens[end - 1] !== 'true'
    })
}

function controlOf(statement: string): Control | undefined {
  if (BEGIN.test(statement)) return 'begin'
  const plain = PLAIN_END.exec(statement)
  if (plain !== null) return plain[1] === undefined ? 'rollback' : 'commit'
  return ANY_END.test(statement) && !ROLLBACK_TO.test(statement) ? 'other' : undefined
}

export function effectsOf(text: string): Effects {
  if (PLAIN_READ.test(text) && !READ_NEEDS_READING.test(text)) return READ
  if (PLAIN_WRITE.test(text) && !NEEDS_READING.test(text)) return WRITE
  const statements = statementsOf(text)
  const any = (pattern: RegExp): boolean => statements.some((statement) => pattern.test(statement))
  const control = statements.map(controlOf).find((found) => found !== undefined)
  const [, opens, name] = SAVEPOINT.exec(text) ?? []
  return {
    control: control !== undefined && statements.length > 1 ? 'other' : control,
    writes: any(WRITES),
    changesSession: CHANGES_SESSION.some(any) || statements.some(setsConfigForSession),
    sets: any(/^(?:re)?set /),
    rollsBackToSavepoint: any(ROLLBACK_TO),
    savepoint: name === undefined ? undefined : { name: name.toLowerCase(), opens: opens !== undefined },
    modes: control === 'begin' ? (statements[0] as string).replace(BEGIN, '') : '',
  }
}
