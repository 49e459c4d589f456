import type { BindingDescription, Description, EdgeDescription } from '../graph/describe/describe.js'

type Box = Pick<BindingDescription, 'id' | 'name' | 'lifetime' | 'moduleId'>

function boxesByModule({ modules, bindings, handlers }: Description): [number, string, Box[]][] {
  const groups = modules.map(({ id, name }): [number, string, Box[]] => [id, name, []])
  const callers = handlers
    .filter(({ edges }) => edges.length > 0)
    .map((handler) => ({ ...handler, lifetime: 'handler' }))
  for (const box of [...bindings.filter(({ partOf }) => partOf === undefined), ...callers])
    groups[box.moduleId]?.[2].push(box)
  return groups.filter(([, , members]) => members.length > 0)
}

/** A binding that is part of another has no box, so its edges are that one's. */
function allEdges({ bindings, edges, handlers }: Description): EdgeDescription[] {
  const boxOf = (id: number): number => bindings[id]?.partOf ?? id
  return [...edges, ...handlers.flatMap((handler) => handler.edges)]
    .filter(({ from, to }) => from === to || boxOf(from) !== boxOf(to))
    .map(({ from, to, kind }) => ({ from: boxOf(from), to: boxOf(to), kind }))
}

/**
 * Mermaid reads markup, Markdown and "direction TB" even inside quotes. So all but plain characters become entities,
 * as does a space after that word.
 */
const mermaidText = (text: string): string =>
  text.replace(/[^\p{L}\p{N} .,/-]|(?<=direction) /gu, (char) => `#${char.codePointAt(0)};`)

const dotText = (text: string): string =>
  text
    .replace(/[\\"]/g, '\\$&')
    .replace(/&/g, '&amp;')
    .replace(/\p{Cc}/gu, ' ')

export function toMermaid(description: Description): string {
  const lines = ['flowchart LR']
  for (const [id, name, members] of boxesByModule(description)) {
    lines.push(`  subgraph m${id}["${mermaidText(name)}"]`)
    for (const one of members) lines.push(`    b${one.id}["${mermaidText(one.name)}<br>${mermaidText(one.lifetime)}"]`)
    lines.push('  end')
  }
  for (const { from, to, kind } of allEdges(description)) {
    lines.push(`  b${from} ${kind === 'direct' ? '-->' : `-. ${kind} .->`} b${to}`)
  }
  return lines.join('\n')
}

export function toDot(description: Description): string {
  const lines = ['digraph services {', '  rankdir=LR', '  node [shape=box]']
  for (const [id, name, members] of boxesByModule(description)) {
    lines.push(`  subgraph cluster_${id} {`, `    label="${dotText(name)}"`)
    for (const one of members) lines.push(`    b${one.id} [label="${dotText(one.name)}\\n${dotText(one.lifetime)}"]`)
    lines.push('  }')
  }
  for (const { from, to, kind } of allEdges(description)) {
    lines.push(`  b${from} -> b${to}${kind === 'direct' ? '' : ` [label="${kind}", style=dashed]`}`)
  }
  return [...lines, '}'].join('\n')
}
