// Jest in its default mode, which loads everything as CommonJS.
const tsconfig = { target: 'es2022', module: 'commonjs', strict: true, esModuleInterop: true, skipLibCheck: true }
const legacy = { experimentalDecorators: true, emitDecoratorMetadata: true }
const babel = {
  presets: [['@babel/preset-env', { targets: { node: 'current' } }], '@babel/preset-typescript'],
  plugins: [['@babel/plugin-proposal-decorators', { version: '2023-11' }]],
}

const project = (name, file, options) => ({
  displayName: name,
  testMatch: [`<rootDir>/${file}.check.ts`],
  transform: { '\\.ts$': [name, options] },
})

module.exports = {
  projects: [
    project('ts-jest', 'typed', { tsconfig: { ...tsconfig, ...legacy } }),
    project('babel-jest', 'listed', babel),
  ],
}
