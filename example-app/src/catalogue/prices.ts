import { Injectable } from 'fastify-scopes'
import { Refusal } from '../errors.js'
import { Products } from './products.js'

export abstract class Prices {
  abstract of(sku: string): Promise<number>
}

@Injectable()
export class StoredPrices implements Prices {
  constructor(private readonly products: Products) {}

  async of(sku: string): Promise<number> {
    const product = await this.products.find(sku)
    if (product === undefined) throw new Refusal(422, `There is no product ${sku}.`)
    return product.price
  }
}

/** A product's price never changes in this shop, so entries need no expiry. */
export class PriceCache extends Map<string, number> {}

@Injectable()
export class CachedPrices implements Prices {
  constructor(
    private readonly stored: Prices,
    private readonly cache: PriceCache,
  ) {}

  async of(sku: string): Promise<number> {
    const price = this.cache.get(sku) ?? (await this.stored.of(sku))
    this.cache.set(sku, price)
    return price
  }
}
