// Prints how the application in the given file answers a stranger and a user.
const { app } = await import(process.argv[2])
const visit = (headers) => app.inject({ method: 'GET', url: '/me', headers })

console.log(String((await visit({})).statusCode))
const { statusCode, body } = await visit({ user: '1' })
console.log(`${statusCode} ${body}`)
await app.close()
