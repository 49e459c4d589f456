import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

/** This checkout's library, or that of the one which `--against` names. */
export const loadLibrary = (folder) =>
  import(folder === undefined ? 'fastify-scopes' : pathToFileURL(join(folder, 'dist/index.js')))
