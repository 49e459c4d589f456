interface Link<T> {
  readonly item: T
  next: Link<T> | undefined
}

/** First in, first out. Unlike an array's `shift`, taking stays quick however long it grows. */
export class Queue<T> {
  #first: Link<T> | undefined
  #last: Link<T> | undefined

  add(item: T): void {
    const link = { item, next: undefined }
    if (this.#first === undefined) this.#first = link
    else (this.#last as Link<T>).next = link
    this.#last = link
  }

  take(): T | undefined {
    const first = this.#first
    this.#first = first?.next
    return first?.item
  }
}
