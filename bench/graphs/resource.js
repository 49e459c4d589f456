// The transaction graph, with the unit lent to a callback. By hand it is wired as the transaction graph is.
import transaction from './transaction.js'

export default { ...transaction, lends: true }
