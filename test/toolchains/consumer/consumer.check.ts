import { expect, it } from 'vitest'

it('runs a controller that relies on type metadata', () => expect(import('./typed.js')).resolves.toBeDefined())
