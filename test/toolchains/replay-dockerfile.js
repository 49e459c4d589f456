// Carries out the Dockerfile's steps in clean folders, for machines with no Docker engine, and runs the result.
// It shows that the steps are complete and in order. The base image and the change of user are not exercised.
import assert from 'node:assert/strict'
import { cpSync, existsSync, readFileSync } from 'node:fs'
import { basename, join, relative } from 'node:path'
import { root } from '../../scripts/run.js'
import { scratchFolder, sh, withServer } from './support.js'

const lines = (file) =>
  readFileSync(join(root, file), 'utf8')
    .split('\n')
    .filter((line) => /^[^#]/.test(line))
const ignored = lines('.dockerignore')
const isSent = (path) => !ignored.some((rule) => rule === `**/${basename(path)}` || rule === relative(root, path))

const stages = new Map()
let stage
for (const line of lines('Dockerfile')) {
  const [instruction, ...words] = line.split(' ')
  const paths = words.filter((word) => !word.startsWith('--'))
  if (instruction === 'FROM') {
    stage = { folder: scratchFolder(), env: {} }
    stages.set(words[2], stage)
  } else if (instruction === 'COPY') {
    const from = stages.get(/--from=(\S+)/.exec(line)?.[1])
    const target = paths.pop()
    for (const path of paths) {
      const source = from ? join(from.folder, relative(from.WORKDIR, path)) : join(root, path)
      const options = { recursive: true, verbatimSymlinks: true, filter: from ? undefined : isSent }
      cpSync(source, join(stage.folder, target.endsWith('/') ? basename(path) : target), options)
    }
  } else if (instruction === 'RUN') sh(words.join(' '), stage.folder, { env: stage.env })
  else if (instruction === 'ENV') Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split('='))))
  else stage[instruction] = words.join(' ')
}

const commandOf = (text) => JSON.parse(text.slice(text.indexOf('[')))
const { folder } = stage
const env = { ...stage.env, HOST: '127.0.0.1', SESSION_SECRET: 's'.repeat(32) }
assert.equal(stage.USER, 'node')
assert(!existsSync(join(folder, 'node_modules/vitest')), 'The image must hold no development dependency')
let port
const code = await withServer(commandOf(stage.CMD), folder, env, async (listening) => {
  port = listening
  sh(commandOf(stage.HEALTHCHECK).join(' '), folder, { env: { PORT: port } })
  assert.equal((await (await fetch(`http://127.0.0.1:${port}/products`)).json()).length, 3)
})
assert.equal(code, 0)
console.log('ok  the Dockerfile, replayed')
