// The user's code of a random application. The library and the interpreter both call this, and it records the calls.

export class World {
  events = []
  /** Every instance, which also keeps the weak ones alive. */
  instances = []
  /** Nothing fails at boot. */
  booted = false
  #failed = new Set()

  /** Under overlap a failure repeats, so that it does not matter who meets it first. */
  constructor(overlaps, pause) {
    this.overlaps = overlaps
    this.pause = pause
  }

  #mayFail(service, step) {
    if (!this.booted || service?.fails !== step || this.#failed.has(service)) return
    if (!this.overlaps) this.#failed.add(service)
    throw new Error(`planned ${step}`)
  }

  note(what, label, instance, detail = '') {
    this.events.push(`${what} ${label} #${instance.id}${detail}`)
  }

  /** `blank` is the object to fill in. */
  make(label, service, deps, blank = {}) {
    this.#mayFail(service, 'make')
    const instance = Object.assign(blank, { id: this.instances.length, label, deps, ping: () => label })
    this.instances.push(instance)
    this.note('make', label, instance, ` of ${JSON.stringify(deps, (_name, value) => value?.id ?? value)}`)
    return instance
  }

  /** A callback of a binding. */
  run(step, label, service, instance, outcome) {
    this.note(step, label, instance, outcome === undefined ? '' : ` committed: ${outcome.committed}`)
    this.#mayFail(service, step)
  }
}
