// Brings out what is selected, pointed at or found, and fades the rest.

/** Whether an arrow leaves `subject` ("needs"), reaches it ("users"), or is none of its own. */
function directionOf({ type, from, to, edges }, subject, isSummed) {
  if (subject === undefined) return undefined
  if (subject.type !== 'module') return from.node === subject ? 'needs' : to.node === subject ? 'users' : undefined
  if (type === 'within' || (type === 'across' && isSummed)) return undefined
  if (edges[0].from.module === subject) return 'needs'
  return edges[0].to.module === subject ? 'users' : undefined
}

/** `selected` and `pointed` are each a module or a node, if anything. `found` is the set of a search's matches. */
export function highlight({ arrows, buttons, backgrounds }, { selected, pointed, found }) {
  const isSummed = arrows.some(({ type, onDemand }) => type === 'across' && onDemand)
  const near = new Set(selected ? [selected, ...(selected.nodes ?? [])] : found)
  if (!selected) for (const item of found ?? []) for (const node of item.nodes ?? []) near.add(node)
  const isNarrowed = buttons.has(selected) || (!selected && found !== undefined)
  for (const arrow of arrows) {
    const own = directionOf(arrow, selected, isSummed)
    if (own) for (const { from, to } of arrow.edges) near.add(from).add(to)
    const direction = own ?? directionOf(arrow, pointed, isSummed)
    if (direction) arrow.trace()
    const isInside = arrow.type === 'within' && arrow.from.node.module === selected
    arrow.element.classList.toggle('needs', direction === 'needs')
    arrow.element.classList.toggle('users', direction === 'users')
    arrow.element.classList.toggle('faded', isNarrowed && !direction && !isInside)
  }
  for (const [item, button] of buttons) {
    const isIn = (set) => set.has(item) || (item.nodes ?? []).some((node) => set.has(node))
    const isOpen = backgrounds.has(item)
    button.classList.toggle('selected', item === selected)
    button.classList.toggle('found', found !== undefined && (isOpen ? found.has(item) : isIn(found)))
    button.classList.toggle('faded', isNarrowed && !isIn(near))
    backgrounds.get(item)?.classList.toggle('selected', item === selected)
  }
}
