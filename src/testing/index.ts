export { verifyModule } from '../inspect/verify.js'
export { type AutoMocked, type AutoMockOptions, autoMock, type Mocked } from './auto-mock.js'
export { assertNoOpenScopes, createTestApp, createTestContainer, type TestAppOptions } from './harness.js'
