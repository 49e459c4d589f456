// Turns pages of the manual into files that tests can import.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'

/** The pages in docs/integrations that this folder's tests run. The integration tests run the others. */
export const DATABASE_PAGES = [
  'databases',
  'node-postgres',
  'kysely',
  'drizzle',
  'prisma',
  'typeorm',
  'mikro-orm',
  'sequelize',
  'knex',
]

/** Empties `folder`, and writes the TypeScript blocks of each page into one file there. */
export function writePages(markdownFiles, folder) {
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder)
  for (const file of markdownFiles) {
    const blocks = [...readFileSync(file, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)]
    writeFileSync(join(folder, `${basename(file, '.md')}.ts`), blocks.map(([, code]) => code).join('\n'))
  }
}
