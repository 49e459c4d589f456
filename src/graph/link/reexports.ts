import { Module, ServicesOnly } from '../../declare/module.js'
import { obtain } from '../../util/collections.js'
import { importsOf } from '../collect/layout.js'

/** A set of modules that are exported whole, a bit for each. As `Set`s, those of a long chain would fill the heap. */
type Bits = Uint32Array

/** Some modules, with all that they export whole, directly or not. */
export class Sources {
  constructor(
    readonly direct: ReadonlySet<Module>,
    private readonly further: Bits | undefined,
    private readonly numbers: ReadonlyMap<Module, number>,
  ) {}

  has(module: Module): boolean {
    if (this.direct.has(module)) return true
    const number = this.further && this.numbers.get(module)
    return number !== undefined && (((this.further as Bits)[number >>> 5] as number) & (1 << number)) !== 0
  }

  /** Those of `modules` that are among them. */
  among(modules: ReadonlySet<Module>): Module[] {
    if (this.further === undefined && this.direct.size === 1) return [...this.direct].filter((one) => modules.has(one))
    return [...modules].filter((one) => this.has(one))
  }
}

/** Which modules' exports reach which module. */
export class Reexports {
  readonly #numbers = new Map<Module, number>()
  readonly #passedOn = new Map<Module, Bits>()
  readonly #sources = new Map<Module, Sources>()

  /** `modules` has each after its imports. */
  constructor(modules: readonly Module[]) {
    const exported = modules.map((module) => {
      const imports = new Set(importsOf(module))
      const whole = module.exports.filter((entry) => entry instanceof Module).map(ServicesOnly.unwrap)
      return [module, whole.filter((one) => imports.has(one))] as const
    })
    for (const [, whole] of exported) for (const one of whole) obtain(this.#numbers, one, () => this.#numbers.size)
    for (const [module, whole] of exported) {
      if (whole.length === 0) continue
      const bits = this.#union(whole) ?? this.#none()
      for (const one of whole) {
        const number = this.#numbers.get(one) as number
        bits[number >>> 5] = (bits[number >>> 5] as number) | (1 << number)
      }
      this.#passedOn.set(module, bits)
    }
  }

  from(modules: readonly Module[]): Sources {
    return new Sources(new Set(modules), this.#union(modules), this.#numbers)
  }

  /** The modules whose exported keys `module` sees. */
  sourcesOf(module: Module): Sources {
    return obtain(this.#sources, module, () => this.from(importsOf(module)))
  }

  #none(): Bits {
    return new Uint32Array(Math.ceil(this.#numbers.size / 32))
  }

  #union(modules: readonly Module[]): Bits | undefined {
    let union: Bits | undefined
    for (const bits of modules.map((module) => this.#passedOn.get(module))) {
      if (bits === undefined) continue
      union ??= this.#none()
      for (let word = 0; word < bits.length; word++) union[word] = (union[word] as number) | (bits[word] as number)
    }
    return union
  }
}
