import type { ModuleView } from '../container/view.js'
import type { Attachment } from './attachment.js'
import type { RequestLife } from './life.js'

/** On a request: `null` until the plugin first meets it. */
export const LIFE: unique symbol = Symbol('fastify-scopes.life')
/** On a module's Fastify context, and in the config of each route that the plugin has seen. */
export const VIEW: unique symbol = Symbol('fastify-scopes.view')

/** On the instance that the plugin is registered on, and so on its child contexts. */
export const ATTACHMENT: unique symbol = Symbol('fastify-scopes.attachment')

export interface Attached {
  [ATTACHMENT]?: Attachment
}

export interface Tracked {
  [LIFE]?: RequestLife | null
}

export interface Viewed {
  [VIEW]?: ModuleView
}
