// Random applications, as plain data. A service depends only on earlier ones, so there are no cycles.

export function randomFrom(seed) {
  let state = Math.imul(seed, 2_654_435_761) >>> 0 || 1
  const below = (limit) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) % limit
  }
  return {
    below,
    oneIn: (count) => below(count) === 0,
    pick: (choices) => choices[below(choices.length)],
    several: (most, make) => Array.from({ length: below(most + 1) }, make),
  }
}

const GLOBAL = ['singleton', 'lazySingleton', 'weakSingleton']
const LONG = [...GLOBAL, 'singleton', 'lazySingleton', 'tenant', 'transient', 'transient', 'perResolution']
const SHORT = ['perRequest', 'perRequest', 'perRequest', 'transient', 'transient', 'perScope', 'batch', 'perResolution']
const SOURCES = ['class', 'class', 'factory', 'async', 'async', 'resource', 'passOn', 'alias', 'value']
const FORMS = [
  ...Array(8).fill('direct'),
  ...['optional', 'named', 'all', 'bundle', 'fresh', 'generic', 'nested'],
  ...['lazy', 'factory', 'owned', 'current', 'keyed', 'injector'],
]
const LEAVES = ['flavour', 'flavour', 'argument', 'absent', 'constant']

function randomService(random, index, isLong, earlier) {
  const { oneIn, pick, several, below } = random
  const source = pick(index === 0 ? SOURCES.slice(0, 6) : SOURCES)
  const lifetime = pick(isLong ? LONG : SHORT)
  const dependency = () => {
    if (index === 0 || oneIn(5)) return { form: pick(LEAVES) }
    const [target, form] = [below(index), pick(FORMS)]
    const isBuilt = (at) =>
      earlier[at].source !== 'value' && (earlier[at].source !== 'alias' || isBuilt(earlier[at].deps[0].target))
    const needsBuilt = form === 'fresh' || form === 'factory'
    return { form: needsBuilt && !isBuilt(target) ? 'direct' : form, target, isAsync: !oneIn(6) }
  }
  const first = source === 'alias' || source === 'passOn' ? [{ form: 'direct', target: below(index) }] : []
  const plain = { index, source, deps: first, intercepted: oneIn(5), overridden: false }
  if (source === 'alias' || source === 'value')
    return { ...plain, lifetime: source === 'value' ? 'singleton' : undefined }
  const ends = lifetime !== 'weakSingleton'
  return {
    ...plain,
    source: !ends && source === 'resource' ? 'async' : source,
    lifetime,
    deps: [...first, ...several(3, dependency)],
    onCreate: pick([undefined, undefined, undefined, 'sync', 'async']),
    commits: ends && oneIn(3),
    rollsBack: ends && oneIn(3),
    ending: ends ? pick([undefined, 'implicit', 'stated', 'stated', 'external']) : undefined,
    decorated: ends && oneIn(6),
    overridden: lifetime !== 'singleton' && oneIn(8),
    flavour: pick([undefined, undefined, undefined, 'when', 'whenWithin']),
    fails: oneIn(12) ? pick(['make', 'create', 'commit', 'destroy']) : undefined,
  }
}

export function randomApplication(random) {
  const { oneIn, pick, below } = random
  const [count, long] = [2 + below(8), below(4)]
  const services = []
  while (services.length < count)
    services.push(randomService(random, services.length, services.length < long, services))
  const ask = () => ({
    // The later services have the larger graphs.
    target: Math.max(below(count), below(count)),
    place: pick(['job', 'job', 'nested', 'batch', 'batch', 'unit']),
    ownedEnding: pick(['left', 'committed', 'disposed']),
  })
  const job = () => ({
    tenant: pick(['a', 'b']),
    asks: Array.from({ length: 1 + below(4) }, ask),
    ending: pick(['succeeds', 'succeeds', 'throws', 'fails']),
  })
  return {
    services,
    genericLifetime: pick(['transient', 'perRequest', 'lazySingleton']),
    jobs: Array.from({ length: 1 + below(3) }, job),
    overlaps: oneIn(3),
  }
}
