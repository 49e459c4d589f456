/** How many letters must be added, dropped or changed to turn one word into the other. */
export function distance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (const letter of from) {
    const next = [(row[0] as number) + 1]
    for (let index = 0; index < to.length; index++) {
      const changed = (row[index] as number) + Number(letter !== to[index])
      next.push(Math.min(changed, (row[index + 1] as number) + 1, (next[index] as number) + 1))
    }
    row = next
  }
  return row[to.length] as number
}
