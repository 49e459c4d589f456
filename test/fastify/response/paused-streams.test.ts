import { PassThrough, Stream } from 'node:stream'
import { injected } from 'fastify-scopes'
import { describe, expect, it } from 'vitest'
import { turns } from '../../support/boot.js'
import { pause } from '../../support/http.js'
import { serveLedger, Work } from '../../support/ledger.js'

describe.each([
  ['no hook', {}],
  ['an onSend hook', { onSend: (_request, _reply, _payload, done) => done() }],
])('with %s, a commit loses nothing of', (_hook, options) => {
  const classic = () =>
    Object.assign(new Stream(), {
      readable: true,
      write(chunk) {
        this.emit('data', chunk)
      },
      end() {
        this.emit('end')
      },
    })
  const STREAMS = {
    'a flowing stream': () => new PassThrough().on('data', () => {}),
    'a stream that is resumed while it is held': () => {
      const stream = new PassThrough()
      setImmediate(() => stream.resume())
      return stream
    },
    'a stream that never emits close': () => new PassThrough({ emitClose: false, autoDestroy: false }),
    'a classic stream': classic,
  }
  it.each(
    Object.keys(STREAMS).flatMap((kind) => [
      [kind, 'during'],
      [kind, 'after'],
    ]),
  )('%s that ends %s it', async (kind, when) => {
    const stop = pause()
    const body = STREAMS[kind]()
    const { get, idle, steps } = await serveLedger({
      commit: stop.wait,
      routes: (app) =>
        app.get(
          '/',
          options,
          injected([Work], () => body),
        ),
    })
    const pending = get()
    await stop.reached
    body.write('first ')
    await turns()
    if (when === 'after') await (stop.resume() ?? pending)
    body.write('second')
    body.end()
    await turns()
    stop.resume()
    expect(await (await pending).text()).toBe('first second')
    await idle()
    expect(steps).toEqual(['commit', 'close'])
  })
})
