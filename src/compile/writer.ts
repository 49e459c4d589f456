export type Maker = (values: readonly unknown[]) => unknown

const VARIABLE = /\b[vn]\d+\b/g

export const makerOf = (source: string): Maker => new Function('values', source) as Maker

/**
 * Collects the text of a function. The text holds numbers and fixed names only: everything of the user's (classes,
 * values, property names) arrives as an argument.
 */
export class Writer {
  readonly lines: string[] = []
  readonly values: unknown[] = []
  /** How many variables hold something that is still needed. Lowering it frees the newer ones. */
  inUse = 0
  readonly #names = new Map<unknown, string>()
  #lasting = 0

  add(...lines: string[]): void {
    this.lines.push(...lines)
  }

  /** The name under which the text can use `value`. */
  name(value: unknown): string {
    // A Map takes 0 and -0 for one key.
    const name = (value !== 0 && this.#names.get(value)) || this.nameAnew(value)
    this.#names.set(value, name)
    return name
  }

  /** A name of its own, so that the text does not depend on which values happen to be equal. */
  nameAnew(value: unknown): string {
    return `k${this.values.push(value) - 1}`
  }

  variable(): string {
    return `v${this.inUse++}`
  }

  /** A variable that is never freed. */
  lastingVariable(): string {
    return `n${this.#lasting++}`
  }

  /** The variables that occur in the lines before `end`. */
  variables(end = this.lines.length): string[] {
    return [...new Set(this.lines.slice(0, end).join(' ').match(VARIABLE))]
  }

  /** The body of a function that takes `values` and gives the function written here. */
  source(parameters: string): string {
    return [
      "'use strict'",
      ...this.values.map((_value, index) => `const k${index} = values[${index}]`),
      // The brackets have V8 compile it now, and not parse it a second time at the first call.
      `return (function build(${parameters}) {`,
      ...this.variables().map((name) => `let ${name}`),
      ...this.lines,
      '})',
    ].join(';\n')
  }
}
