import { defineModule } from 'fastify-scopes'
import { catalogue } from '../catalogue/module.js'
import { useSessions } from '../sessions/module.js'
import { StaffController } from './controller.js'
import { LoginController } from './login.js'

export const staff = defineModule({
  name: 'staff',
  imports: [catalogue],
  controllers: [LoginController, StaffController],
  setup: useSessions,
})
