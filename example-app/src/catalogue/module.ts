import { bind, decorate, defineModule } from 'fastify-scopes'
import { database } from '../database/module.js'
import { ProductsController } from './controller.js'
import { CachedPrices, PriceCache, Prices, StoredPrices } from './prices.js'
import { Products } from './products.js'

export const catalogue = defineModule({
  name: 'catalogue',
  imports: [database],
  binds: [
    bind(Products).perRequest(),
    bind(Prices).toClass(StoredPrices).perRequest(),
    decorate(Prices).toClass(CachedPrices),
    bind(PriceCache).singleton(),
  ],
  exports: [Products, Prices],
  controllers: [ProductsController],
})
