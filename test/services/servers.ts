import { onTestFinished } from 'vitest'
import * as servers from '../../scripts/servers.js'

export const { programPath } = servers
export const startPostgres = () => servers.startPostgres(onTestFinished)
export const startRedis = () => servers.startRedis(onTestFinished)
