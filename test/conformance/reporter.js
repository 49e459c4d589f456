// Prints a line of JSON for each test that has no tests within it, or that fails for a reason of its own.
export default async function* report(events) {
  const names = []
  let lastNesting = 0
  for await (const { type, data } of events) {
    if (type === 'test:start') names.splice(data.nesting, Number.POSITIVE_INFINITY, data.name)
    if (type !== 'test:pass' && type !== 'test:fail') continue
    const isParent = lastNesting > data.nesting
    lastNesting = data.nesting
    const error = data.details.error
    if (data.skip || (isParent && error?.failureType === 'subtestsFailed')) continue
    const name = [...names.slice(0, data.nesting), data.name].join(' > ')
    yield `\n@@${JSON.stringify({ name, passed: type === 'test:pass', error: String(error?.cause?.stack ?? error) })}\n`
  }
}
