// The shop, with a unit that is opened, committed and closed asynchronously.
import { ledger } from './ledger.js'
import shop from './shop.js'

class Transaction {
  static async begin(pool) {
    ledger.opened++
    return new Transaction(pool)
  }
  static async lend(use, pool) {
    const unit = await Transaction.begin(pool)
    try {
      await use(unit)
      await unit.commit()
    } finally {
      await unit.dispose()
    }
  }
  constructor(pool) {
    this.pool = pool
  }
  async commit() {
    ledger.committed++
  }
  async dispose() {
    ledger.closed++
  }
}

const { pool } = shop.openUnit()
ledger.opened = 0

export default {
  async: true,
  services: shop.services.map((service) => (service.name === 'unit' ? { ...service, type: Transaction } : service)),
  openUnit: () => Transaction.begin(pool),
  assemble: shop.assemble,
}
