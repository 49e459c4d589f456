import { invalidOption } from '../errors/wiring.js'
import { AnyBinding, Binding } from './binding.js'
import type { Profile } from './binding-data.js'
import { Form } from './dependencies.js'

type Bindings = readonly (AnyBinding | Bindings)[]

function restrict(bindings: Bindings, profile: Profile): AnyBinding[] {
  return bindings.flatMap((entry) => {
    if (Array.isArray(entry)) return restrict(entry, profile)
    if (!(entry instanceof AnyBinding)) throw invalidOption('Each entry of a profile', 'a binding', entry)
    return new Binding({ ...entry.data, profiles: [...entry.data.profiles, profile] })
  })
}

/**
 * Chooses between two lists of bindings: `binds` if the condition holds, and `otherwise` if not. Boot does not check
 * the list that is left out.
 *
 * A name holds if it is among the option `profiles`, which is `NODE_ENV` by default. A `setting()` holds if it is set,
 * parses to something truthy, and is no word for false.
 * @example
 * profile('production', [bind(Mailer).toClass(SmtpMailer, [setting('SMTP_URL')])], [bind(Mailer).toClass(Outbox)])
 */
export function profile(
  when: string | readonly string[] | Form,
  binds: Bindings,
  otherwise: Bindings = [],
): AnyBinding[] {
  const test = typeof when === 'string' ? [when] : when
  if (test instanceof Form ? test.shape.form !== 'setting' : !Array.isArray(test)) {
    throw invalidOption('The first argument of profile()', 'a name, a list of names, or a setting()', test)
  }
  return [...restrict(binds, { when: test, negated: false }), ...restrict(otherwise, { when: test, negated: true })]
}
