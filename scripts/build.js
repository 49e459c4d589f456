// Compiles the library into dist/: as ES modules, which Node gives to both `import` and `require`, and into dist/cjs
// for loaders such as Jest's, which cannot load those.
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { root, tsc } from './run.js'

const dist = join(root, 'dist')
const write = (file, text) => writeFileSync(file, `${text}\n`)
const COMMON_JS = '{ "type": "commonjs" }'

rmSync(dist, { recursive: true, force: true })
tsc(root)
chmodSync(join(dist, 'inspect/cli.js'), 0o755)
cpSync(join(root, 'src/inspect/page'), join(dist, 'inspect/page'), { recursive: true })

// The layout library ships as a file that only a browser loads, so it is no dependency of users' servers.
const dagre = join(dirname(createRequire(import.meta.url).resolve('@dagrejs/dagre')), 'dagre.esm.js')
const code = readFileSync(dagre, 'utf8').replace(/^\/\/# sourceMappingURL.*$/m, '')
writeFileSync(join(dist, 'inspect/page/dagre.js'), `${readFileSync(`${dagre}.LEGAL.txt`, 'utf8')}\n${code}`)

// The compiler takes the format from the nearest package.json, so it is given a copy of the source below another.
const copy = mkdtempSync(join(dist, 'source-'))
cpSync(join(root, 'src'), copy, { recursive: true })
write(join(copy, 'package.json'), COMMON_JS)
write(
  join(copy, 'inspect/page-folder.ts'),
  `import { pathToFileURL } from 'node:url'
export const PAGE_FOLDER: URL = new URL('../../inspect/page/', pathToFileURL(__filename))`,
)
const compilerOptions = { rootDir: '.', outDir: '../cjs', declaration: true, verbatimModuleSyntax: false }
const project = {
  extends: '../../tsconfig.json',
  compilerOptions,
  include: [],
  files: ['index.ts', 'testing/index.ts'],
}
write(join(copy, 'tsconfig.json'), JSON.stringify(project))
tsc(copy)
rmSync(copy, { recursive: true })
write(join(dist, 'cjs/package.json'), COMMON_JS)

// Both formats share one set of declarations. With two, a token from a CommonJS file would not fit an ES module's.
write(
  join(dist, 'index.d.ts'),
  "export * from './cjs/index.js'\nexport { fastifyScopes as default } from './cjs/index.js'",
)
write(join(dist, 'testing/index.d.ts'), "export * from '../cjs/testing/index.js'")
