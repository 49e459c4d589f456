// Compiles the library into dist/, and puts the inspector's page beside it.
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { root, tsc } from './run.js'

const dist = join(root, 'dist')
rmSync(dist, { recursive: true, force: true })
tsc(root)
chmodSync(join(dist, 'inspect/cli.js'), 0o755)
cpSync(join(root, 'src/inspect/page'), join(dist, 'inspect/page'), { recursive: true })

// The layout library ships as a file that only a browser loads, so it is no dependency of users' servers.
const dagre = join(dirname(createRequire(import.meta.url).resolve('@dagrejs/dagre')), 'dagre.esm.js')
const code = readFileSync(dagre, 'utf8').replace(/^\/\/# sourceMappingURL.*$/m, '')
writeFileSync(join(dist, 'inspect/page/dagre.js'), `${readFileSync(`${dagre}.LEGAL.txt`, 'utf8')}\n${code}`)
