// The text of the `fastify-scopes` command.
import { messageOf, ScopesError } from './scopes-error.js'

const unloadable = (message: string): ScopesError => new ScopesError('FST_SCOPES_LOAD_FAILED', message)

export const HELP = `Usage: fastify-scopes <command> <file> [options]

<file> exports a module by default. It is imported, but no service is constructed.
Settings come from the environment.

Commands:
  check   Verify the wiring, and warn of unused bindings
  graph   Print the graph
  routes  List the routes, each with the modules and hooks that it is under

Options:
  --format <mermaid|dot|json>   For graph; also --mermaid, --dot, --json. Default: mermaid. routes takes json
  --profile <name>              Make a profile active; may be repeated. Default: NODE_ENV
  --strict [0.3]                Make an error of each warning. Without the version: of those that 0.2 had
  -h, --help                    Show this

Exit status: 0 if all is well, 1 for wiring problems or a file that cannot be used, 2 for a wrong command line.`

export const command = {
  usage: (what: string): string => `${what}\nSee fastify-scopes --help.`,
  sound: (bindings: number, modules: number, routes: number): string =>
    `No wiring problems. Bindings: ${bindings}, modules: ${modules}, routes: ${routes}.`,
  noFile: (file: string): ScopesError => unloadable(`The file ${file} does not exist.`),
  notAFile: (file: string): ScopesError => unloadable(`${file} is not a file. Name the file that exports the module.`),
  needsLoader: (file: string, cause: unknown): ScopesError =>
    unloadable(
      `${file} needs a TypeScript loader (${messageOf(cause)}).\n` +
        'Name the compiled .js file, or set a loader: NODE_OPTIONS="--import tsx" fastify-scopes …',
    ),
  noModule: (file: string, named: readonly string[]): ScopesError =>
    unloadable(`${file} exports no module by default. Add: export default ${named[0] ?? 'defineModule({ … })'}`),
}
