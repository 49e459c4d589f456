// Constructor parameters are named after the services, since awilix wires by those names.
import { ledger } from './ledger.js'

class Config {
  rate = 2
}
class Pool {
  size = 5
}
class Caller {
  constructor(request) {
    this.request = request
  }
}
class Unit {
  constructor(pool) {
    this.pool = pool
    ledger.opened++
  }
  dispose() {
    ledger.closed++
  }
}
class Orders {
  constructor(unit) {
    this.unit = unit
  }
}
class Stock {
  constructor(unit) {
    this.unit = unit
  }
}
class Prices {
  constructor(config) {
    this.config = config
  }
}
class Checkout {
  constructor(orders, stock, prices) {
    this.orders = orders
    this.stock = stock
    this.prices = prices
  }
}
class Audit {
  constructor(unit, caller) {
    this.unit = unit
    this.caller = caller
  }
}
class Shop {
  constructor(checkout, audit) {
    this.checkout = checkout
    this.audit = audit
  }
  handle(request) {
    const { checkout, audit } = this
    const shared = checkout.orders.unit === audit.unit && checkout.stock.unit === audit.unit
    return { ok: shared && audit.caller.request.id === request.id && checkout.prices.config.rate === 2 }
  }
}

const config = new Config()
const pool = new Pool()

function assemble(unit, request) {
  const checkout = new Checkout(new Orders(unit), new Stock(unit), new Prices(config))
  return new Shop(checkout, new Audit(unit, new Caller(request)))
}

export default {
  /** Dependencies first; the last one is the controller. */
  services: [
    { name: 'config', type: Config, deps: [], lifetime: 'singleton' },
    { name: 'pool', type: Pool, deps: [], lifetime: 'singleton' },
    { name: 'caller', type: Caller, deps: ['request'], lifetime: 'perRequest' },
    { name: 'unit', type: Unit, deps: ['pool'], lifetime: 'perRequest' },
    { name: 'orders', type: Orders, deps: ['unit'], lifetime: 'perRequest' },
    { name: 'stock', type: Stock, deps: ['unit'], lifetime: 'perRequest' },
    { name: 'prices', type: Prices, deps: ['config'], lifetime: 'transient' },
    { name: 'checkout', type: Checkout, deps: ['orders', 'stock', 'prices'], lifetime: 'perRequest' },
    { name: 'audit', type: Audit, deps: ['unit', 'caller'], lifetime: 'perRequest' },
    { name: 'shop', type: Shop, deps: ['checkout', 'audit'], lifetime: 'perRequest' },
  ],
  openUnit: () => new Unit(pool),
  assemble,
}
