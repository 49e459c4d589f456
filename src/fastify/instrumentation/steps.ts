export { isForSocket } from '../compat/websocket.js'
