// On Node 20, a full collection while no tick is queued drops the hidden classes that `process.nextTick` has learnt,
// and makes it five times slower for good. Whether a server meets one while loading is chance, and would outweigh
// what is being measured. Holding one tick's object keeps every contender in the fast state.
import { executionAsyncResource } from 'node:async_hooks'

globalThis.keptTick = await new Promise((resolve) => process.nextTick(() => resolve(executionAsyncResource())))
