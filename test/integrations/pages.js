// Turns the code of the pages in docs/integrations into files in .pages, for the tests to import.
import { readdirSync } from 'node:fs'
import { basename, join } from 'node:path'
import { DATABASE_PAGES, writePages } from '../data-layers/page-files.js'

export function setup() {
  const from = join(import.meta.dirname, '../../docs/integrations')
  const pages = readdirSync(from).filter((page) => !DATABASE_PAGES.includes(basename(page, '.md')))
  writePages(
    pages.map((page) => join(from, page)),
    join(import.meta.dirname, '.pages'),
  )
}
