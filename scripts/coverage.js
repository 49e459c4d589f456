// Vitest's V8 coverage, for files that Node loads itself. Vitest would lay V8's counts over its own transformed copy of
// such a file, and so credit the wrong lines. This gives it the file that ran, with the build's source map.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import v8 from '@vitest/coverage-v8'

export default {
  ...v8,
  async getProvider() {
    const provider = await v8.getProvider()
    assert(provider.transformFile, 'This version of Vitest reads its sources in another way.')
    provider.transformFile = async (file) => ({
      code: readFileSync(file, 'utf8'),
      map: JSON.parse(readFileSync(`${file}.map`, 'utf8')),
    })
    return provider
  },
}
