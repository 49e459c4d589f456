import { defineConfig } from 'vitest/config'

// Tests import the built package by its name, and Node loads it just as it does for a user.
const project = (name: string, include: string[], testTimeout: number, more: object = {}) => ({
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    name,
    include,
    testTimeout,
    hookTimeout: testTimeout,
    execArgv: ['--expose-gc'],
    server: { deps: { external: [/\/dist\//, /\/fixtures\//], inline: [] } },
    ...more,
  },
})

export default defineConfig({
  test: {
    // What runs is the build, whose source maps lead back to src/.
    coverage: {
      provider: 'custom',
      customProviderModule: 'scripts/coverage.js',
      include: ['dist/{esm,testing,postgres}/*.js'],
      exclude: ['dist/esm/page-files.js'],
      reporter: ['text', 'html'],
    },
    projects: [
      project(
        'library',
        ['test/!(services|postgres|data-layers|integrations|conformance|toolchains)/**/*.test.ts'],
        20_000,
      ),
      project('library, untracked', ['test/fastify/**/*.test.ts'], 20_000, {
        exclude: ['test/fastify/lifecycle/machine.test.ts'],
        setupFiles: ['test/support/earlier-subscriber.ts'],
      }),
      project('example', ['example-app/test/*.test.ts'], 90_000),
      project('services', ['test/services/*.test.ts'], 120_000),
      project('postgres', ['test/postgres/*.test.ts'], 60_000),
      project('data-layers', ['test/data-layers/*.test.ts'], 60_000, { globalSetup: ['test/data-layers/pages.js'] }),
      project('integrations', ['test/integrations/test/*.test.ts'], 60_000, {
        globalSetup: ['test/integrations/pages.js'],
      }),
    ],
  },
})
