// Starts throwaway servers on free loopback ports. `atEnd` takes the clean-ups, which must run newest first.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import pg from 'pg'

/** Debian keeps PostgreSQL's programs off the PATH. */
export function programPath(...names) {
  const debian = existsSync('/usr/lib/postgresql')
    ? readdirSync('/usr/lib/postgresql').map((version) => `/usr/lib/postgresql/${version}/bin`)
    : []
  const found = [...debian, ...process.env.PATH.split(delimiter)]
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync)
  if (found === undefined) throw new Error(`This needs ${names[0]} to be installed.`)
  return found
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

function scratchFolder(atEnd) {
  const folder = mkdtempSync(join(tmpdir(), 'scopes-'))
  atEnd(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

async function launch(atEnd, program, args, options, ready, stopSignal) {
  const child = spawn(programPath(program), args, options)
  const exited = once(child, 'close')
  const stop = () => child.kill(stopSignal) && exited
  atEnd(stop)
  let output = ''
  await new Promise((resolve, reject) => {
    exited.then(() => reject(new Error(output)))
    const read = (chunk) => {
      output += chunk
      if (output.includes(ready)) resolve()
    }
    child.stdout.on('data', read)
    child.stderr.on('data', read)
  })
  return { child, stop }
}

export async function startPostgres(atEnd) {
  const [folder, port] = [scratchFolder(atEnd), await freePort()]
  const options = { cwd: folder, env: { LC_ALL: 'C' } }
  // PostgreSQL refuses to run as root.
  if (process.getuid() === 0) {
    const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])))
    chownSync(folder, uid, gid)
    Object.assign(options, { uid, gid })
  }
  execFileSync(programPath('initdb'), ['-D', 'data', '-U', 'shop', '-A', 'trust', '-E', 'UTF8', '--no-sync'], options)
  const args = ['-D', 'data', '-p', port, '-h', '127.0.0.1', '-k', '', '-c', 'fsync=off']
  const { child } = await launch(atEnd, 'postgres', args, options, 'ready to accept connections', 'SIGQUIT')
  const url = `postgres://shop@127.0.0.1:${port}/postgres`
  const client = new pg.Client(url)
  await client.connect()
  atEnd(() => client.end())
  return { url, child, query: async (text) => (await client.query(text)).rows }
}

export async function startRedis(atEnd) {
  const [folder, port] = [scratchFolder(atEnd), await freePort()]
  const args = [
    '--bind',
    '127.0.0.1',
    '--port',
    port,
    '--dir',
    folder,
    '--appendonly',
    'yes',
    '--appendfsync',
    'always',
  ]
  const start = () => launch(atEnd, 'redis-server', args, {}, 'Ready to accept connections', 'SIGKILL')
  return { url: `redis://127.0.0.1:${port}`, restart: start, ...(await start()) }
}
