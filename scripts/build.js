// Builds the library into dist/: as ES modules, which Node gives to both `import` and `require`, and into dist/cjs for
// loaders such as Jest's, which cannot load those.
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, extname, join } from 'node:path'
import { build } from 'rolldown'
import { root, tsc } from './run.js'

const dist = join(root, 'dist')
const compiled = join(dist, 'compiled')
const write = (file, text) => writeFileSync(join(dist, file), `${text}\n`)

const TYPES = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.json': 'application/json',
  '.svg': 'image/svg+xml',
}

/** The module that src/inspect/page-files.d.ts declares. */
function pageFiles() {
  const folder = join(root, 'src/inspect/page')
  const names = readdirSync(folder).filter((name) => !name.startsWith('.'))
  const files = names.sort().map((name) => {
    const type = TYPES[extname(name)]
    if (type === undefined) throw new Error(`scripts/build.js knows no content type for src/inspect/page/${name}.`)
    return [name === 'index.html' ? '' : name, { type, text: readFileSync(join(folder, name), 'utf8') }]
  })
  // The layout library ships as text that only a browser runs, so it is no dependency of users' servers.
  const dagre = join(dirname(createRequire(import.meta.url).resolve('@dagrejs/dagre')), 'dagre.esm.js')
  const code = readFileSync(dagre, 'utf8').replace(/^\/\/# sourceMappingURL.*$/m, '')
  files.push(['dagre.js', { type: TYPES['.js'], text: `${readFileSync(`${dagre}.LEGAL.txt`, 'utf8')}\n${code}` }])
  return `export const PAGE_FILES = new Map(${JSON.stringify(files)})`
}

/**
 * Turns a file's functions and classes into constants. V8 takes a declared one for a variable, and checks at each call
 * that it is still the same. No code may then use one above its definition while its file loads. A class keeps
 * a name of its own, which is checked likewise, only where a static block may need it.
 */
const asConstants = (code) =>
  code
    .replace(/^(export )?((?:async )?function\*?) (\w+)/gm, '$1const $3 = $2 ')
    .replace(/^(export )?class (\w+)/gm, code.includes('static {') ? '$1const $2 = class $2' : '$1const $2 = class')

/** Hands each of tsc's maps to the bundler, so that the final ones lead to src/, which ships too. */
const compilerMaps = {
  name: 'compiler-maps',
  load(id) {
    if (!id.startsWith(compiled)) return null
    const code = readFileSync(id, 'utf8').replace(/^\/\/# sourceMappingURL.*$/m, '')
    return {
      code: asConstants(code),
      map: existsSync(`${id}.map`) ? readFileSync(`${id}.map`, 'utf8') : { mappings: '' },
    }
  },
}

/** Names the chunk for all that the main entry imports. What only the other entries need stays with them. */
function libraryChunk() {
  const main = join(compiled, 'index.js')
  const known = new Map()
  const isImported = (id, graph) => {
    const leadsToMain = (importer) => importer === main || isImported(importer, graph)
    if (!known.has(id)) known.set(id, graph.getModuleInfo(id)?.importers.some(leadsToMain))
    return known.get(id)
  }
  return (id, graph) => (isImported(id, graph) ? 'library' : null)
}

// The library is joined into one file. That loads sooner, and on Node 20 a server that has read many files is a few
// per cent slower from then on.
const bundle = (format, dir, entries, chunkFileNames) =>
  build({
    input: Object.fromEntries(entries.map((name) => [name, join(compiled, `${name}.js`)])),
    platform: 'node',
    plugins: [compilerMaps],
    // The PostgreSQL entry imports the main one, as any user of the public API does.
    external: (id) => /^[\w@][^:]*$|^node:/.test(id) || id === '../index.js',
    makeAbsoluteExternalsRelative: false,
    preserveEntrySignatures: 'strict',
    optimization: { inlineConst: true },
    output: {
      format,
      dir,
      exports: 'named',
      // V8 takes a `const` for a constant, and a `var` not.
      topLevelVar: false,
      chunkFileNames,
      codeSplitting: { groups: [{ debugName: 'library', name: libraryChunk() }] },
      sourcemap: true,
      sourcemapExcludeSources: true,
    },
  })

rmSync(dist, { recursive: true, force: true })
tsc(root, '--outDir', compiled, '--sourceMap', '--declaration', '--declarationDir', join(dist, 'cjs'))
write('compiled/inspect/page-files.js', pageFiles())
await bundle('esm', dist, ['index', 'testing/index', 'postgres/index', 'inspect/cli'], 'esm/[name].js')
await bundle('cjs', join(dist, 'cjs'), ['index', 'testing/index', 'postgres/index'], '[name].js')
rmSync(compiled, { recursive: true })
write('cjs/package.json', '{ "type": "commonjs" }')
chmodSync(join(dist, 'inspect/cli.js'), 0o755)

// Both formats share one set of declarations. With two, a token from a CommonJS file would not fit an ES module's.
write('index.d.ts', "export * from './cjs/index.js'\nexport { fastifyScopes as default } from './cjs/index.js'")
for (const entry of ['testing', 'postgres']) write(`${entry}/index.d.ts`, `export * from '../cjs/${entry}/index.js'`)
