import { obtain } from '../../util/collections.js'

interface Binding {
  readonly id: number
  readonly name: string
  readonly moduleId: number
}

/** What `bindTransaction` appends to its key's name. That entry uses the public API only, so names are all there is. */
const SUFFIXES = [' (open)', ' (lent connections)', ' (route check)']

/** The name by which a user knows a binding. */
export function publicNameOf(name: string): string {
  const suffix = SUFFIXES.find((one) => name.endsWith(one))
  return suffix === undefined ? name : name.slice(0, -suffix.length)
}

/**
 * The bindings that `bindTransaction` adds for its own use, each with the id of the binding that a reader would take it
 * to be part of: three belong to the transaction, and one decorator to the pool.
 */
export function privateBindings(
  bindings: readonly Binding[],
  edges: readonly { readonly from: number; readonly to: number }[],
): Map<number, number> {
  const needs = new Map<number, Binding[]>()
  for (const { from, to } of edges) obtain(needs, from, () => []).push(bindings[to] as Binding)
  const innerOf = ({ id, name }: Binding): Binding | undefined =>
    name.endsWith(' (decorator)') && needs.get(id)?.length === 1 ? needs.get(id)?.[0] : undefined

  const owners = new Map<number, number>()
  for (const { id, name, moduleId } of bindings) {
    const needed = needs.get(id) ?? []
    const parts = needed.filter((one) => SUFFIXES.some((suffix) => one.name === name + suffix))
    if (parts.length !== SUFFIXES.length) continue
    for (const part of parts) owners.set(part.id, id)
    // Each transaction on a pool adds one decorator to it.
    let layer = needed.find((one) => !parts.includes(one))
    while (layer !== undefined && (owners.has(layer.id) || layer.moduleId !== moduleId)) layer = innerOf(layer)
    const inner = layer && innerOf(layer)
    if (layer !== undefined && inner !== undefined) owners.set(layer.id, inner.id)
  }
  const ownerOf = (id: number): number => (owners.has(id) ? ownerOf(owners.get(id) as number) : id)
  return new Map([...owners.keys()].map((id) => [id, ownerOf(id)]))
}
