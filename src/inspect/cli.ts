#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { command, HELP } from '../errors/command.js'
import { messageOf } from '../errors/scopes-error.js'
import { STRICT_LEVELS, type Strictness } from '../errors/strictness.js'
import type { Description } from '../graph/describe/describe.js'
import { toDot, toMermaid } from './diagrams.js'
import { loadModule } from './load-module.js'
import { toRouteList } from './route-list.js'
import { verifyModule } from './verify.js'

const FORMATS = {
  mermaid: toMermaid,
  dot: toDot,
  json: (description: Description): string => JSON.stringify(description, null, 2),
}
const COLOURS = { red: 31, green: 32, yellow: 33 }

type Format = keyof typeof FORMATS

interface Request {
  readonly action: 'check' | 'graph' | 'routes'
  readonly file: string
  readonly format: Format
  readonly profiles: string[] | undefined
  readonly strict: Strictness | undefined
}

/** Colours the first line, and waits until the text is out, since the process exits straight after. */
function print(stream: NodeJS.WriteStream, text: string, colour?: keyof typeof COLOURS): Promise<unknown> {
  const coloured = colour !== undefined && stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
  const shown = coloured ? text.replace(/.*/, (line) => `\u001b[${COLOURS[colour]}m${line}\u001b[39m`) : text
  return new Promise((resolve) => stream.once('error', resolve).write(`${shown}\n`, resolve))
}

/** `parseArgs` has no option whose value may be left out, so a bare `--strict` is given one. */
function withStrictLevel(args: readonly string[]): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length
  const isBare = (index: number): boolean =>
    index < end && args[index] === '--strict' && !/^\d+(\.\d+)+$/.test(args[index + 1] ?? '')
  return args.map((arg, index) => (isBare(index) ? '--strict=true' : arg))
}

function parse(): Request | 'help' {
  const flag = { type: 'boolean' } as const
  const { values, positionals } = parseArgs({
    args: withStrictLevel(process.argv.slice(2)),
    allowPositionals: true,
    options: {
      help: { type: 'boolean', short: 'h' },
      format: { type: 'string' },
      profile: { type: 'string', multiple: true },
      strict: { type: 'string' },
      mermaid: flag,
      dot: flag,
      json: flag,
    },
  })
  if (values.help) return 'help'
  const [action, file, extra] = positionals
  if (action !== 'check' && action !== 'graph' && action !== 'routes')
    throw new Error('The command must be check, graph or routes.')
  if (file === undefined || extra !== undefined) throw new Error(`${action} takes one file.`)
  const names = Object.keys(FORMATS) as Format[]
  const [format = 'mermaid', another] = new Set([values.format ?? [], names.filter((name) => values[name])].flat())
  if (another !== undefined || !names.includes(format as Format))
    throw new Error('Choose one of mermaid, dot and json.')
  const strict = STRICT_LEVELS.find((level) => String(level) === values.strict)
  if (values.strict !== undefined && strict === undefined) throw new Error('--strict takes the version 0.3, or none.')
  return { action, file, format: format as Format, profiles: values.profile, strict }
}

async function run({ action, file, format, profiles, strict }: Request): Promise<void> {
  const description = verifyModule(await loadModule(file), { profiles, strict })
  const { bindings, modules, routes, warnings } = description
  if (action === 'graph') return void (await print(process.stdout, FORMATS[format](description)))
  if (action === 'routes') {
    return void (await print(process.stdout, format === 'json' ? JSON.stringify(routes, null, 2) : toRouteList(routes)))
  }
  const lines = warnings.map((warning) => warning.replace(/\n(?=.)/g, '\n    '))
  if (warnings.length > 0) await print(process.stderr, ['Warnings:', ...lines].join('\n  '), 'yellow')
  await print(process.stdout, command.sound(bindings.length, modules.length, routes.length), 'green')
}

async function main(): Promise<number> {
  let request: Request | 'help'
  try {
    request = parse()
  } catch (error) {
    await print(process.stderr, command.usage(messageOf(error)), 'red')
    return 2
  }
  try {
    await (request === 'help' ? print(process.stdout, HELP) : run(request))
    return 0
  } catch (error) {
    await print(process.stderr, messageOf(error), 'red')
    return 1
  }
}

// Importing the file may have left a socket or timer open.
process.exit(await main())
