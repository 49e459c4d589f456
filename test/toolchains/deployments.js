// Runs consumer/deployed.js under each runtime, and as each kind of bundle in a folder that has no node_modules.
// The bundlers' settings are those of docs/deployment.md, with only what each case names changed.
import assert from 'node:assert/strict'
import { cpSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../../scripts/run.js'
import { startPostgres } from '../../scripts/servers.js'
import { scratchFolder, sh } from './support.js'

const page = readFileSync(join(root, 'docs/deployment.md'), 'utf8')
const block = (name) => new RegExp(`^\`\`\`\\w+ ${name}\\n(.*?)\\n\`\`\``, 'ms').exec(page)[1]
const [esbuild] = block('esbuild').split('\nnode ')
const node = `"${process.execPath}"`

/** The wiring mistake must name its class and its line, and its stack must lead to the library's TypeScript. */
function assertMapped(output, folder) {
  const lineAt = (file, line) => readFileSync(join(folder, file), 'utf8').split('\n')[line - 1]
  const found = (pattern) => pattern.exec(output)?.slice(1) ?? assert.fail(`No ${pattern} in:\n${output}`)
  assert.match(output, /Notes +\w.*module miswired/)
  assert.match(lineAt(...found(/Module miswired is defined at \S*?(\w+\.c?js):(\d+)/)), /name: 'miswired'/)
  assert.match(lineAt(...found(/^ +at .*(node_modules\/fastify-scopes\/src\/\S+\.ts):(\d+)/m)), /new ScopesError/)
}

function withEsbuild(folder, format, isMinified) {
  const asModule = `${esbuild.replace('server.cjs', 'server.mjs')} ${block('esbuild-esm')}`
  const chosen = format === 'esm' ? asModule : esbuild
  const minified = `${chosen.replace(/ --(keep-names|sourcemap)/g, '')} --minify`
  assert.equal(sh(`${isMinified ? minified : chosen} --log-level=warning`, folder), '')
}

async function withWebpack(folder, format, minimize) {
  const require = createRequire(join(folder, 'package.json'))
  writeFileSync(join(folder, 'webpack.config.cjs'), block('webpack.config.cjs'))
  const config = require('./webpack.config.cjs')
  const changed = { ...config, context: folder, output: { ...config.output, path: join(folder, 'dist') } }
  if (minimize) Object.assign(changed, { devtool: false, optimization: { minimize } })
  if (format === 'esm') {
    Object.assign(changed.output, { module: true, filename: 'server.mjs' })
    if (minimize) changed.optimization.minimizer = [new (require('terser-webpack-plugin'))()]
  }
  const stats = await promisify(require('webpack'))(changed)
  assert(!stats.hasErrors() && !stats.hasWarnings(), stats.toString('errors-warnings'))
}

/** `folder` holds the consumer, with the packed library installed. */
export async function runDeployments(folder) {
  const cleanUps = []
  try {
    const { url } = await startPostgres((cleanUp) => cleanUps.unshift(cleanUp))
    const env = { DATABASE_URL: url, NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }
    const run = (label, command, cwd, isMapped) => {
      const output = sh(command, cwd, { env })
      assert.match(output, /FST_SCOPES_MISSING.*served and disposed/s, label)
      if (isMapped) assertMapped(output, folder)
      console.log(`ok  ${label}`)
    }
    const runBundle = (label, format, isMapped) => {
      const [file, elsewhere] = [format === 'esm' ? 'server.mjs' : 'server.cjs', scratchFolder()]
      const scripts = readdirSync(join(folder, 'dist')).filter((name) => name.endsWith('js'))
      assert.deepEqual(scripts, [file], label)
      renameSync(join(folder, 'dist'), join(elsewhere, 'dist'))
      cpSync(join(folder, 'plug-ins'), join(elsewhere, 'plug-ins'), { recursive: true })
      run(label, `${node} ${isMapped ? '--enable-source-maps' : ''} dist/${file}`, elsewhere, isMapped)
    }

    run('Node, with source maps', `${node} --enable-source-maps deployed.js`, folder, true)
    const withoutRequireOfModules = '--no-experimental-require-module --enable-source-maps'
    assertMapped(sh(`${node} ${withoutRequireOfModules} miswired.cjs`, folder, { status: 1 }), folder)
    console.log('ok  the source maps of the CommonJS build')
    run('Bun', 'node_modules/.bin/bun deployed.js', folder)
    run('Deno', 'node_modules/.bin/deno run --allow-all deployed.js', folder)

    cpSync(join(folder, 'deployed.js'), join(folder, 'server.js'))
    for (const format of ['cjs', 'esm']) {
      for (const isMinified of [false, true]) {
        const kind = `${format}${isMinified ? ', minified' : ''}`
        withEsbuild(folder, format, isMinified)
        runBundle(`esbuild, ${kind}`, format, !isMinified)
        await withWebpack(folder, format, isMinified)
        runBundle(`webpack, ${kind}`, format, !isMinified)
      }
    }
    sh(`${esbuild} --minify`, folder)
    runBundle('esbuild, minified with its names and source map', 'cjs', true)
  } finally {
    for (const cleanUp of cleanUps) await cleanUp()
  }
}
