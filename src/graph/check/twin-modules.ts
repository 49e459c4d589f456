import { commits } from '../../declare/binding-data.js'
import { concerning } from '../../errors/locations.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { twinModules } from '../../errors/warnings.js'
import { obtain } from '../../util/collections.js'
import type { Provider } from '../collect/provider.js'
import { publicNameOf } from '../describe/private-bindings.js'
import type { PlanNode } from '../node.js'

/** A function that returns a module gives a new one each time, and each has a transaction of its own. */
export function checkTwinModules(nodes: readonly PlanNode[]): ScopesError[] {
  const found = new Map<string, ScopesError>()
  const earlier = new Map<string, Map<string, Provider>>()
  for (const { provider } of nodes) {
    if (provider === undefined || !commits(provider.data) || provider.data.clash === 'append') continue
    const { key, module, label } = provider
    // By name: the function may make the key that commits too, and export one that stands on it.
    const twin = obtain(
      obtain(earlier, label, () => new Map()),
      module.name,
      () => provider,
    )
    if (twin.module === module || (twin.key !== key && !exportTheSame(twin, provider))) continue
    obtain(found, module.name, () => concerning(twinModules(module.name, publicNameOf(label)), twin.module, module))
  }
  return [...found.values()]
}

const exportTheSame = (one: Provider, other: Provider): boolean =>
  one.module.exports.some((entry) => other.module.exports.includes(entry))
