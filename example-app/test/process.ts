import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'

/** Starts the shop as `npm start` does, on a free loopback port. It is killed when the test ends. */
export async function startShop(settings) {
  const main = fileURLToPath(new URL('../dist/main.js', import.meta.url))
  const child = spawn(process.execPath, [main], { env: { PORT: '0', HOST: '127.0.0.1', ...settings } })
  const exited = once(child, 'close')
  onTestFinished(() => child.kill('SIGKILL') && exited)
  const logs = []
  let errors = ''
  child.stderr.on('data', (chunk) => {
    errors += chunk
  })
  const url = await new Promise((resolve, reject) => {
    exited.then(([code]) => reject(new Error(`exit ${code}: ${errors}`)))
    createInterface(child.stdout).on('line', (line) => {
      const entry = JSON.parse(line)
      if (entry.level >= 40) logs.push(entry)
      const address = /listening at (.*)/.exec(entry.msg)?.[1]
      if (address) resolve(address)
    })
  })
  const call = (path, body?, headers = {}) =>
    fetch(
      url + path,
      body
        ? { method: 'POST', body: JSON.stringify(body), headers: { ...headers, 'content-type': 'application/json' } }
        : { headers },
    )
  return { url, child, logs, call, stop: async (signal) => child.kill(signal) && (await exited)[0] }
}
