// Builds the library into dist/: as ES modules, which Node gives to both `import` and `require`, and into dist/cjs for
// loaders such as Jest's, which cannot load those.
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { build } from 'rolldown'
import { root, tsc } from './run.js'

const dist = join(root, 'dist')
const compiled = join(dist, 'compiled')
const write = (file, text) => writeFileSync(join(dist, file), `${text}\n`)

// The library is joined into one file. That loads sooner, and on Node 20 a server that has read many files is a few
// per cent slower from then on.
const bundle = (format, dir, entries, chunkFileNames) =>
  build({
    input: Object.fromEntries(entries.map((name) => [name, join(compiled, `${name}.js`)])),
    platform: 'node',
    // The PostgreSQL entry imports the main one, as any user of the public API does.
    external: (id) => /^[\w@][^:]*$|^node:/.test(id) || id === '../index.js',
    makeAbsoluteExternalsRelative: false,
    preserveEntrySignatures: 'strict',
    output: {
      format,
      dir,
      exports: 'named',
      // V8 takes a `const` for a constant, and a `var` not.
      topLevelVar: false,
      chunkFileNames,
      codeSplitting: {
        groups: [
          {
            name: 'library',
            test: (id) => !/((testing|postgres).[\w-]+|errors.postgres|cli|compiled.index)\.js$/.test(id),
          },
        ],
      },
    },
  })

rmSync(dist, { recursive: true, force: true })
tsc(root, '--outDir', compiled, '--declaration', '--declarationDir', join(dist, 'cjs'))
await bundle('esm', dist, ['index', 'testing/index', 'postgres/index', 'inspect/cli'], 'esm/[name].js')
await bundle('cjs', join(dist, 'cjs'), ['index', 'testing/index', 'postgres/index'], '[name].js')
rmSync(compiled, { recursive: true })
write('cjs/package.json', '{ "type": "commonjs" }')
chmodSync(join(dist, 'inspect/cli.js'), 0o755)
cpSync(join(root, 'src/inspect/page'), join(dist, 'inspect/page'), { recursive: true })

// The layout library ships as a file that only a browser loads, so it is no dependency of users' servers.
const dagre = join(dirname(createRequire(import.meta.url).resolve('@dagrejs/dagre')), 'dagre.esm.js')
const code = readFileSync(dagre, 'utf8').replace(/^\/\/# sourceMappingURL.*$/m, '')
write('inspect/page/dagre.js', `${readFileSync(`${dagre}.LEGAL.txt`, 'utf8')}\n${code}`)

// Both formats share one set of declarations. With two, a token from a CommonJS file would not fit an ES module's.
write('index.d.ts', "export * from './cjs/index.js'\nexport { fastifyScopes as default } from './cjs/index.js'")
for (const entry of ['testing', 'postgres']) write(`${entry}/index.d.ts`, `export * from '../cjs/${entry}/index.js'`)
