import type { BindingDescription, Description } from '../graph/describe/describe.js'

const bindingsByModule = ({ modules, bindings }: Description): [number, string, BindingDescription[]][] => {
  const groups = modules.map(({ id, name }): [number, string, BindingDescription[]] => [id, name, []])
  for (const binding of bindings) groups[binding.moduleId]?.[2].push(binding)
  return groups.filter(([, , members]) => members.length > 0)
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
  for (const [id, name, members] of bindingsByModule(description)) {
    lines.push(`  subgraph m${id}["${mermaidText(name)}"]`)
    for (const one of members) lines.push(`    b${one.id}["${mermaidText(one.name)}<br>${mermaidText(one.lifetime)}"]`)
    lines.push('  end')
  }
  for (const { from, to, kind } of description.edges) {
    lines.push(`  b${from} ${kind === 'direct' ? '-->' : `-. ${kind} .->`} b${to}`)
  }
  return lines.join('\n')
}

export function toDot(description: Description): string {
  const lines = ['digraph services {', '  rankdir=LR', '  node [shape=box]']
  for (const [id, name, members] of bindingsByModule(description)) {
    lines.push(`  subgraph cluster_${id} {`, `    label="${dotText(name)}"`)
    for (const one of members) lines.push(`    b${one.id} [label="${dotText(one.name)}\\n${dotText(one.lifetime)}"]`)
    lines.push('  }')
  }
  for (const { from, to, kind } of description.edges) {
    lines.push(`  b${from} -> b${to}${kind === 'direct' ? '' : ` [label="${kind}", style=dashed]`}`)
  }
  return [...lines, '}'].join('\n')
}
