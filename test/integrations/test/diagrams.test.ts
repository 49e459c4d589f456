import { execFileSync } from 'node:child_process'
import { JSDOM } from 'jsdom'
import mermaid from 'mermaid'
import { expect, it } from 'vitest'
import { NAMES } from './fixtures/odd-names.js'

it('Mermaid draws every name as text', async () => {
  const args = ['../../../dist/inspect/cli.js', 'graph', 'fixtures/odd-names.js']
  const text = execFileSync(process.execPath, args, { cwd: import.meta.dirname, encoding: 'utf8' })
  const drawing = JSDOM.fragment((await mermaid.render('services', text)).svg)
  // Mermaid wraps long labels, so white space is left out of the comparison.
  const plain = (labels) => labels.map((label) => label.replace(/\s/g, '')).sort()
  const labels = (selector) => plain([...drawing.querySelectorAll(selector)].map((node) => node.textContent))
  expect(labels('.node')).toEqual(plain(NAMES.map((name) => `${name} transient`)))
  expect(labels('.cluster')).toEqual(plain(NAMES))
  expect(drawing.querySelectorAll('.edge').length).toBe(NAMES.length - 1)
})
