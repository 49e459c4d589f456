// Starts throwaway servers on free loopback ports. `atEnd` takes the clean-ups, which must run newest first.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import pg from 'pg'

/** Debian keeps PostgreSQL's programs off the PATH. */
export function programPath(...names) {
  const debian = existsSync('/usr/lib/postgresql')
    ? readdirSync('/usr/lib/postgresql').map((version) => `/usr/lib/postgresql/${version}/bin`)
    : []
  const found = [...debian, ...process.env.PATH.split(delimiter), '/usr/sbin']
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

/** PostgreSQL and PgBouncer refuse to run as root. */
function unprivileged(folder) {
  const options = { cwd: folder, env: { LC_ALL: 'C' } }
  if (process.getuid() !== 0) return options
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])))
  chownSync(folder, uid, gid)
  return { ...options, uid, gid }
}

/**
 * `restart()` kills the server and starts it again, so that it recovers from its log. With `standbyOf`, the server is
 * a copy of that one, which receives nothing more from it and can be promoted.
 */
export async function startPostgres(atEnd, { standbyOf } = {}) {
  const [folder, port] = [scratchFolder(atEnd), await freePort()]
  const options = unprivileged(folder)
  if (standbyOf === undefined) {
    execFileSync(programPath('initdb'), ['-D', 'data', '-U', 'shop', '-A', 'trust', '-E', 'UTF8', '--no-sync'], options)
  } else {
    execFileSync(programPath('pg_basebackup'), ['-D', 'data', '-d', standbyOf.url, '-c', 'fast', '--no-sync'], options)
    writeFileSync(join(folder, 'data/standby.signal'), '')
  }
  const args = ['-D', 'data', '-p', port, '-h', '127.0.0.1', '-k', '', '-c', 'fsync=off']
  const start = () => launch(atEnd, 'postgres', args, options, 'database system is ready to accept', 'SIGQUIT')
  let running = await start()
  const url = `postgres://shop@127.0.0.1:${port}/postgres`
  const pool = new pg.Pool({ connectionString: url, max: 1, idleTimeoutMillis: 0 }).on('error', () => {})
  await pool.query('select 1')
  atEnd(() => pool.end())
  return {
    url,
    port,
    get child() {
      return running.child
    },
    query: async (text, values) => (await pool.query(text, values)).rows,
    async restart() {
      await running.stop()
      running = await start()
    },
  }
}

/** PgBouncer in transaction mode, in front of the PostgreSQL at `serverPort`. */
export async function startPgBouncer(atEnd, serverPort) {
  const [folder, port] = [scratchFolder(atEnd), await freePort()]
  const settings = [
    '[databases]',
    `postgres = host=127.0.0.1 port=${serverPort} user=shop`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'server_login_retry = 0',
  ]
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'))
  await launch(atEnd, 'pgbouncer', ['pgbouncer.ini'], unprivileged(folder), 'process up', 'SIGKILL')
  return { url: `postgres://shop@127.0.0.1:${port}/postgres`, port }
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
