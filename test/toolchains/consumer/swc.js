import { writeFileSync } from 'node:fs'
import { transformFileSync } from '@swc/core'

const jsc = {
  target: 'es2022',
  parser: { syntax: 'typescript', decorators: true },
  transform: { legacyDecorator: true, decoratorMetadata: true },
}
for (const name of ['typed', 'exercise']) writeFileSync(`out/${name}.js`, transformFileSync(`${name}.ts`, { jsc }).code)
