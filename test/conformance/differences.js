// The tests of Fastify that pass alone and not with the plugin, in the runs named, and why.
export const DIFFERENCES = [
  {
    runs: ['plugin', 'commit'],
    reason: "It lists a route's hooks, and a route that has an onSend hook gets one of the plugin's behind it.",
    tests: ['pretty-print.test.js > pretty print - includeMeta, includeHooks'],
  },
  {
    runs: ['plugin', 'commit'],
    reason:
      "A later onRoute hook sees the handler's wrapper. That has the handler's name, length and properties, but is another object.",
    tests: [
      'hooks.test.js > onRoute hook should preserve handler function in options of shorthand route system configuration',
    ],
  },
  {
    runs: ['commit'],
    reason: 'It counts hooks or plugins, and this run adds a hook that resolves the service.',
    tests: [
      'hooks.test.js > onRequest hook should support encapsulation / 2',
      'pretty-print.test.js > pretty print - empty plugins',
    ],
  },
  {
    runs: ['commit'],
    reason:
      'It allows no error in the log. A reply that is written straight to the socket leaves its service uncommitted, which is logged as one.',
    tests: [
      'skip-reply-send.test.js > Hijacking inside onRequest skips all the following hooks and handler execution > Sending a response using req.socket => onResponse not called',
      'skip-reply-send.test.js > Hijacking inside onRequest skips all the following hooks and handler execution',
      'skip-reply-send.test.js > Hijacking inside preParsing skips all the following hooks and handler execution > Sending a response using req.socket => onResponse not called',
      'skip-reply-send.test.js > Hijacking inside preParsing skips all the following hooks and handler execution',
      'skip-reply-send.test.js > Hijacking inside preValidation skips all the following hooks and handler execution > Sending a response using req.socket => onResponse not called',
      'skip-reply-send.test.js > Hijacking inside preValidation skips all the following hooks and handler execution',
      'skip-reply-send.test.js > Hijacking inside preHandler skips all the following hooks and handler execution > Sending a response using req.socket => onResponse not called',
      'skip-reply-send.test.js > Hijacking inside preHandler skips all the following hooks and handler execution',
      'skip-reply-send.test.js > Hijacking inside handler skips all the following hooks and handler execution > Sending a response using req.socket => onResponse not called',
      'skip-reply-send.test.js > Hijacking inside handler skips all the following hooks and handler execution',
    ],
  },
  {
    runs: ['commit'],
    reason:
      'Its handler ends a raw response and throws in the same turn. That is what a `finally` does for failed work, so the answer is an error.',
    tests: [
      'logger/log-controller.test.js > promiseRejectedAfterSent is called when an async handler rejects after reply is sent',
      'logger/log-controller.test.js > a custom controller can adapt every internal log line to a non-pino logger',
      'skip-reply-send.test.js > skip automatic reply.send() with reply.hijack and an error',
    ],
  },
  {
    runs: ['commit'],
    reason:
      'Its stream fails, or times out, after the commit and before its first byte. An error status would deny stored work, so the response is broken off.',
    tests: [
      'handler-timeout.test.js > handlerTimeout does not send its response once a stream has answered',
      'request-error.test.js > customErrorHandler should throw for json err and stream response',
      'request-error.test.js > customErrorHandler should not throw for json err and stream response with content-type defined',
      'stream.4.test.js > return a 404 if the stream emits a 404 error',
      'web-api.test.js > WebStream error before headers sent should trigger error handler',
    ],
  },
  {
    runs: ['commit'],
    reason:
      'It expects a response to be written in the same tick as the handler, or before that of a later request. The commit is asynchronous.',
    tests: [
      'logger/logging.test.js > logging > reply.send logs an error if called twice in a row',
      'logger/logging.test.js > logging',
      'reply-code.test.js > code should handle 204',
      'request-error.test.js > default clientError replies with bad request on reused keep-alive connection',
      'schema-special-usage.test.js > Should handle root $merge keywords in header',
      'schema-special-usage.test.js > Should handle root $patch keywords in header',
      'schema-validation.test.js > Extending schema',
    ],
  },
  {
    runs: ['commit'],
    reason:
      'It counts log lines after ending the raw response behind a stream. That stream was held for the commit, so it is logged as a second reply.',
    tests: ['stream-serializers.test.js > should serialize reply when response stream is ended'],
  },
  {
    runs: ['commit'],
    reason:
      'It counts how often an invalid header fails. The plugin finds it before the commit and takes it off the error, so it fails once.',
    tests: ['reply-error.test.js > should catch error when setting invalid header on async preSerializeation hook'],
  },
  {
    runs: ['commit'],
    reason:
      'It sends another request on a connection while the server closes. A request with a scope closes its connection behind the last response.',
    tests: [
      'close-pipelining.test.js > Should return 503 while closing - pipelining',
      'close.test.js > Current opened connection should not accept new incoming connections',
      'close.test.js > rejected incoming connections should be logged',
    ],
  },
]
