import { defineConfig } from 'vitest/config'

// Tests import the built package by its name, and Node loads it just as it does for a user.
const project = (name: string, include: string[], testTimeout: number, env = {}) => ({
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    name,
    include,
    env,
    testTimeout,
    hookTimeout: testTimeout,
    execArgv: ['--expose-gc'],
    server: { deps: { external: [/\/dist\//, /\/fixtures\//], inline: [] } },
  },
})

export default defineConfig({
  test: {
    projects: [
      project('library', ['test/!(services)/**/*.test.ts'], 20_000),
      project('library behind hooks', ['test/fastify/*.test.ts'], 20_000, { OLDER_HOOKS: 'yes' }),
      project('example', ['example-app/test/*.test.ts'], 90_000),
      project('services', ['test/services/*.test.ts'], 120_000),
    ],
  },
})
