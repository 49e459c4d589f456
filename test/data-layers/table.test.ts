// Runs each page's code through each hazard, and expects what the published table says.
import { readFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { usePostgres } from './application.js'
import { costHazards } from './hazards/costs.js'
import { faultHazards } from './hazards/faults.js'
import { handlerHazards } from './hazards/handlers.js'
import { LAYERS } from './layers.js'
import { serveNotes } from './notes.js'

/** By the table's row. `cells` has, for each word that the row may hold, what `run` must then observe. */
const HAZARDS = { ...handlerHazards, ...faultHazards, ...costHazards }

const pageText = (name) => readFileSync(new URL(`../../docs/integrations/${name}.md`, import.meta.url), 'utf8')
const cellsOf = (line) => line.split(/\s*\|\s*/).slice(1, -1)
const [lines] = pageText('databases').match(/^\| Hazard .*\n(\|.*\n)+/m)
const [[, ...columns], , ...rows] = lines.trim().split('\n').map(cellsOf)
const cell = (hazard, layer) => rows.find(([name]) => name === hazard)[1 + columns.indexOf(layer)]

const start = usePostgres()

it('the table has a row for each hazard and a column for each data layer', () => {
  expect({ rows: rows.map(([name]) => name), columns }).toEqual({
    rows: Object.keys(HAZARDS),
    columns: Object.keys(LAYERS),
  })
})

describe.each(Object.entries(LAYERS))('%s', (name, layer) => {
  it.each(Object.keys(HAZARDS))('%s', async (hazard) => {
    const { cells, run } = HAZARDS[hazard]
    const observed = await run(layer, (handler, options) => serveNotes(start, layer, handler, options))
    expect(observed).toEqual(cells[cell(hazard, name)])
  })

  it("has a page that names each row where it differs from node-postgres's column", () => {
    const text = pageText(layer.file).replaceAll(/\s+/g, ' ')
    const differing = Object.keys(HAZARDS).filter((hazard) => cell(hazard, name) !== cell(hazard, 'pg'))
    expect(differing.filter((hazard) => !text.includes(`_${hazard}_`))).toEqual([])
  })
})
