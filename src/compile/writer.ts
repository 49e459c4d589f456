export type Maker = (values: readonly unknown[]) => unknown

export const makerOf = (source: string): Maker => new Function('values', source) as Maker

/**
 * Collects the text of a function. The text holds numbers and fixed names only: everything of the user's (classes,
 * values, property names) arrives as an argument.
 */
export class Writer {
  readonly #lines: string[] = []
  readonly #names = new Map<unknown, string>()
  readonly values: unknown[] = []
  #variables = 0

  add(...lines: string[]): void {
    this.#lines.push(...lines)
  }

  /** The name under which the text can use `value`. */
  name(value: unknown): string {
    // A Map takes 0 and -0 for one key.
    const name = (value !== 0 && this.#names.get(value)) || `k${this.values.push(value) - 1}`
    this.#names.set(value, name)
    return name
  }

  /** A new local variable. */
  variable(): string {
    return `v${this.#variables++}`
  }

  get variables(): string[] {
    return Array.from({ length: this.#variables }, (_, index) => `v${index}`)
  }

  /** The body of a function that takes `values` and gives the function written here. `opening` comes first in that. */
  source(parameters: string, opening: readonly string[] = []): string {
    return [
      "'use strict'",
      ...this.values.map((_value, index) => `const k${index} = values[${index}]`),
      `return function build(${parameters}) {`,
      ...this.variables.map((name) => `let ${name}`),
      ...opening,
      ...this.#lines,
      '}',
    ].join('\n')
  }

  /** V8 shares type feedback between functions of equal text. The id keeps each `new` monomorphic. */
  compile(source: string, id: number): unknown {
    return makerOf(`${source} // ${id}`)(this.values)
  }
}
