import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { describe, expect, it } from 'vitest'

const cli = fileURLToPath(new URL('../../dist/inspect/cli.js', import.meta.url))
const cwd = fileURLToPath(new URL('fixtures', import.meta.url))
const run = (...args) => spawnSync(process.execPath, [cli, ...args], { cwd, encoding: 'utf8' })

describe('fastify-scopes check', () => {
  it('passes a sound module, warning of unused bindings, without colour in a pipe', () => {
    expect(run('check', 'sound.js')).toMatchObject({
      status: 0,
      stdout: 'No wiring problems. Bindings: 3, modules: 1, routes: 1.\n',
      stderr: 'Warnings:\n  Forgotten (module shop) is bound, but nothing depends on it.\n',
    })
    expect(run('check', 'compiled.cjs').status).toBe(0)
  })

  it('exits 1 with the report', () => {
    const { status, stderr } = run('check', 'sound.js', '--profile', 'live')
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^Found 1 wiring problem.*NO_SUCH_KEY is not set/s)])
  })

  it.each([
    ['absent.js', 'absent.js does not exist'],
    ['.', 'is not a file'],
    ['named.js', 'exports no module by default. Add: export default shop'],
    ['typed.ts', 'needs a TypeScript loader'],
    ['throws.js', 'Could not load throws.js: no licence'],
  ])('explains why it cannot use %s, without a stack', (file, message) => {
    const { status, stderr } = run('check', file)
    expect([status, stderr, /\n\s+at /.test(stderr)]).toEqual([1, expect.stringContaining(message), false])
  })

  it.each([
    [[]],
    [['draw', 'sound.js']],
    [['check']],
    [['graph', 'sound.js', '--svg']],
    [['graph', 'sound.js', '--dot', '--json']],
  ])('exits 2 for %j', (args) => {
    expect(run(...args)).toMatchObject({ status: 2, stderr: expect.stringContaining('--help') })
  })

  it('passes a module that has a warning, but not with --strict', () => {
    const stderr = expect.stringContaining('servicesOf(users)')
    expect(run('check', 'unguarded.js')).toMatchObject({ status: 0, stderr })
    expect(run('check', 'unguarded.js', '--strict')).toMatchObject({ status: 1, stderr })
    expect(run('check', 'sound.js', '--strict').status).toBe(0)
  })

  it('takes a version for --strict, which adds that version’s warnings', () => {
    const statusOf = (...args) => run('check', ...args).status
    expect({
      bare: statusOf('--strict', 'unfilled.js'),
      spaced: statusOf('--strict', '0.3', 'unfilled.js'),
      joined: statusOf('unfilled.js', '--strict=0.3'),
      unknown: statusOf('unfilled.js', '--strict', '0.9'),
    }).toEqual({ bare: 0, spaced: 1, joined: 1, unknown: 2 })
  })

  it('has help', () => {
    expect(run('--help')).toMatchObject({ status: 0, stdout: expect.stringContaining('Usage: fastify-scopes') })
  })
})

it('fastify-scopes routes shows the modules and hooks that each route is under', () => {
  const options = { cwd, encoding: 'utf8', env: { SOUND: '1' } }
  expect(spawnSync(process.execPath, [cli, 'routes', 'unguarded.js'], options).stdout).toBe(
    'GET /admin/users\n  under: app > admin > users\n  setup: the hooks that admin adds\n  preHandler: audit\n',
  )
  expect(JSON.parse(run('routes', 'unguarded.js', '--json').stdout).map(({ url }) => url)).toEqual(['/users'])
})

describe('fastify-scopes graph', () => {
  it('prints Mermaid in which names stay text', () => {
    const lines = run('graph', 'sound.js').stdout.trim().split('\n')
    expect(lines).toEqual([
      'flowchart LR',
      '  subgraph m0["shop"]',
      '    b0["Orders<br>per request"]',
      expect.stringMatching(/^ {4}b1\["[#\w; ]+<br>value"\]$/),
      '    b2["Forgotten<br>singleton"]',
      '  end',
      '  b0 -. lazy .-> b1',
    ])
  })

  it('prints DOT in which names stay text', () => {
    const { stdout } = run('graph', 'sound.js', '--format', 'dot')
    expect(stdout).toContain('b1 [label="\\"]; <img src=x onerror=alert(1)> `\\\\ end\\nvalue"]')
    expect(stdout).toContain('b0 -> b1 [label="lazy", style=dashed]')
  })

  it('prints JSON that holds no value', () => {
    const { stdout } = run('graph', 'sound.js', '--json')
    expect([JSON.parse(stdout).routes[0].url, stdout.includes('hunter2')]).toEqual(['/orders', false])
  })
})
