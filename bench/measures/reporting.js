import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { pinned } from './processes.js'

/** In a server's process: sends the port, then answers each message with the CPU time used and what `more` gives. */
export async function listenAndReport(app, more = () => ({})) {
  await app.listen({ port: 0, host: '127.0.0.1' })
  process.on('message', () => {
    const { user, system } = process.cpuUsage()
    process.send({ seconds: (user + system) / 1e6, ...more() })
  })
  process.on('disconnect', () => process.exit())
  process.send(app.server.address().port)
}

// V8 doubles the young generation some seconds into the load, at a moment that differs between contenders. Touching the
// new pages takes about 50 ms, which would count against whichever server is being measured just then.
const FULL_GROWN = '--min-semi-space-size=16'

/** Starts such a server on core 0. It ends with this process. */
export async function startServer(file, ...args) {
  const [command, ...rest] = pinned(0, FULL_GROWN, fileURLToPath(new URL(file, import.meta.url)), ...args)
  const child = spawn(command, rest, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
  child.once('exit', () => process.exit(1))
  const [port] = await once(child, 'message')
  return { port, report: async () => child.send('read') && (await once(child, 'message'))[0] }
}
