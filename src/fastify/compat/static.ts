// @fastify/static. Relied on: these methods return at once, and a task of their own then runs `await reply.send(stream)`.
// That wait is not the handler's, which may still be at work.

export const FILE_METHODS: readonly string[] = ['sendFile', 'download']
