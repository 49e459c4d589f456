// Jest in its default mode, which loads everything as CommonJS.
const tsconfig = { target: 'es2022', module: 'commonjs', strict: true, esModuleInterop: true, skipLibCheck: true }
const legacy = { experimentalDecorators: true, emitDecoratorMetadata: true }
const forNode = ['@babel/preset-env', { targets: { node: 'current' } }]
const babel = {
  presets: [forNode, ['@babel/preset-typescript', { allowDeclareFields: true }]],
  plugins: [['@babel/plugin-proposal-decorators', { version: '2023-11' }]],
}

const project = (name, file, options) => ({
  displayName: name,
  testMatch: [`<rootDir>/${file}.check.ts`],
  // Fastify's own `inject()` loads the package `cookie`, which is an ES module.
  transform: { '\\.ts$': [name, options], 'cookie/.*\\.js$': ['babel-jest', { presets: [forNode] }] },
  transformIgnorePatterns: ['node_modules/(?!cookie/)'],
})

module.exports = {
  projects: [
    project('ts-jest', 'typed', { tsconfig: { ...tsconfig, ...legacy } }),
    project('babel-jest', 'listed', babel),
  ],
}
