// npm run test:model [-- count [first seed]]: the comparison of model.test.ts, on many more applications.
import { compare } from './compare.js'

const [count, first] = [Number(process.argv[2] ?? 100_000), Number(process.argv[3] ?? 1)]
let [events, failures] = [0, 0]
for (let seed = first; seed < first + count; seed++) {
  try {
    events += (await compare(seed)).length
  } catch (error) {
    if (++failures > 3) console.error(`seed ${seed}`)
    else console.error(error.application ? `${error.message}\n${JSON.stringify(error.application)}` : error)
  }
}
console.log(`${count} applications, ${events} events, ${failures} differences`)
process.exitCode = failures === 0 && events > 0 ? 0 : 1
