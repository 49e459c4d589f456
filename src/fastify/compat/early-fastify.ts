// Early versions of Fastify 5. Relied on: once a reply's trailers have all been removed, they still announce chunks and an
// empty list of trailers, beside the length that an error has.

/** Takes those two off the headers that Fastify has given to `writeHead`. */
export function dropEmptyTrailer(given: unknown): void {
  const headers = given as Record<string, unknown> | null | undefined
  if (headers?.trailer !== '') return
  delete headers.trailer
  delete headers['transfer-encoding']
}
