// Hooks that were written for a controller's routes, and that those routes do not get.
import { annotationsOf, type ControllerOptions } from '../../declare/annotations.js'
import { lineage, nameOf } from '../../declare/keys.js'
import { type Drop, guardDropped } from '../../errors/route-warnings.js'
import type { ScopesError } from '../../errors/scopes-error.js'
import { GUARDING_HOOKS, sharedOptionsOf } from '../collect/controllers.js'
import { classesOf, type Handled, handlerName } from '../collect/handlers.js'
import { type PlannedHook, plannedHook } from '../describe/route-table.js'

const hooksOf = (options: ControllerOptions, hook: string): unknown[] => [Reflect.get(options, hook) ?? []].flat()

export function droppedGuards(handled: Handled): ScopesError[] {
  const { route, module } = handled
  const kept = new Set(GUARDING_HOOKS.flatMap((hook) => hooksOf(route.options, hook)))
  const lost = (written: readonly ControllerOptions[]): PlannedHook[] =>
    written.flatMap((options) =>
      GUARDING_HOOKS.flatMap((hook) =>
        hooksOf(options, hook).flatMap((fn) => (kept.has(fn) ? [] : plannedHook(hook, fn, module))),
      ),
    )
  const report = (why: Drop, subject: string, hooks: readonly PlannedHook[]): ScopesError[] =>
    hooks.map(({ hook, name }) => guardDropped(why, subject, hook, name, module))

  const named = lineage(route.controller)
  const bound = classesOf(handled).filter((type) => !named.includes(type))
  const decorated = (types: typeof named): ControllerOptions[][] =>
    types
      .map((type) => (annotationsOf(type)?.routes ?? []).filter(({ handler }) => handler === route.handler))
      .filter((routes) => routes.length > 0)
      .map((routes) => routes.map(({ options }) => options))
  // An empty list says that the hook is meant to go. Another hook does not, since elsewhere hooks add up.
  const [nearest = [], ...replaced] = decorated(named)
  const isDecided = ({ hook }: PlannedHook): boolean =>
    nearest.some((options) => hook in options && hooksOf(options, hook).length === 0)

  return [
    ...report(
      'secondController',
      `the routes of ${nameOf(route.controller)}`,
      lost(named.flatMap((type) => annotationsOf(type)?.replacedOptions ?? [])),
    ),
    ...report(
      'decoratedAgain',
      handlerName(route),
      lost(replaced.flat()).filter((hook) => !isDecided(hook)),
    ),
    ...report('boundClass', `the routes of ${nameOf(route.controller)}`, lost(bound.flatMap(sharedOptionsOf))),
    ...report('boundClass', handlerName(route), lost(decorated(bound).flat())),
  ]
}
