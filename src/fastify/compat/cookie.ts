// @fastify/cookie. Relied on: these methods keep a cookie aside until an `onSend` hook makes a header of it and forgets
// it, and set the header at once when called after that. So the headers do not show which cookies hooks have set.
import type { FastifyReply } from 'fastify'
import { obtain } from '../../util/collections.js'

export const COOKIE_METHODS: readonly string[] = ['setCookie', 'cookie', 'clearCookie']

const calls = new WeakMap<FastifyReply, (() => unknown)[]>()

/** Notes a call that was made before the handler. */
export function noteCookie(reply: FastifyReply, repeat: () => unknown): void {
  obtain(calls, reply, () => []).push(repeat)
}

/** Sets those cookies again, for the error that takes the place of a success. */
export function restoreCookies(reply: FastifyReply): void {
  for (const repeat of calls.get(reply) ?? []) repeat()
}
