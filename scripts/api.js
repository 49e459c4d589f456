// Writes docs/api.md from the built declarations and their hover text. A test checks that the page is current.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { publicNames } from './api/declarations.js'
import { ESSENTIALS, OTHER_TYPES, TASKS } from './api/tiers.js'
import { root } from './run.js'

/** A signature with more characters is folded away, since its example says more to most readers. */
const LONGEST_SHOWN = 260

const OPENING = `# API

Look up a name here. The text is what your editor shows on hover, and the [glossary](glossary.md) explains its words.
Import a name from \`fastify-scopes\` unless its entry says otherwise. The tests compile every example, with
[these declarations](../test/docs/prelude.ts). \`npm run docs:api\` writes this page.

1. [The essentials](#the-essentials) are enough for most applications.
2. [By task](#by-task) has the names that you need now and then, and the methods of bindings, scopes and the container.
3. [Other types](#other-types) appear in signatures. You seldom write them.`

const words = (list) => list.split(/\s+/)
const oneLine = (text) => text.replace(/\s+/g, ' ')
const fenced = (label, code) => `\`\`\`ts ${label}\n${code}\n\`\`\``
const anchorOf = (title) =>
  `#${title
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-')}`
const importOf = ({ entry }) => (entry?.includes('/') ? `Import it from \`${entry}\`.` : '')

function signatureBlock({ signatures }) {
  const block = fenced('signature', signatures.join('\n'))
  const isLong = signatures.some(({ length }) => length > LONGEST_SHOWN)
  return isLong ? `<details><summary>Signature</summary>\n\n${block}\n\n</details>` : block
}

const bodyOf = (one) => [signatureBlock(one), one.text, ...one.examples.map((code) => fenced('example', code))]

/** Members with an example get a heading each. Options and fields make a list. */
function memberBlocks({ name, members }, level) {
  const listed = members.filter(({ examples }) => examples.length === 0)
  const itemOf = ({ signatures, text }) => `- ${signatures.map((code) => `\`${code}\``).join(' ')} ${oneLine(text)}`
  const owner = name[0].toLowerCase() + name.slice(1)
  return [
    listed.map((member) => itemOf(member).trimEnd()).join('\n'),
    ...members
      .filter((member) => !listed.includes(member))
      .flatMap((member) => [`${'#'.repeat(level)} \`${owner}.${member.name}\``, ...bodyOf(member)]),
  ]
}

const entryBlocks = (one, page, level) => [
  `${'#'.repeat(level)} \`${one.name}\``,
  ...bodyOf(one),
  `${importOf(one)} See [the guide](${page}).`.trimStart(),
  ...memberBlocks(one, level + 1),
]

function essentials(take) {
  const rows = ESSENTIALS.map(([name, , use]) => `| [\`${name}\`](${anchorOf(name)}) | ${use} |`)
  return [
    '## The essentials',
    ['| Name | Use it to |', '| --- | --- |', ...rows].join('\n'),
    ...ESSENTIALS.flatMap(([name, page]) => entryBlocks(take(name), page, 3)),
  ]
}

function tasks(take) {
  const namesOf = (pages) => Object.entries(pages).flatMap(([page, names]) => words(names).map((name) => [name, page]))
  const rows = Object.entries(TASKS).map(([title, pages]) => {
    const names = namesOf(pages).map(([name]) => `\`${name}\``)
    return `| [${title}](${anchorOf(title)}) | ${names.join(', ')} |`
  })
  return [
    '## By task',
    ['| Task | Names |', '| --- | --- |', ...rows].join('\n'),
    ...Object.entries(TASKS).flatMap(([title, pages]) => [
      `### ${title}`,
      ...namesOf(pages).flatMap(([name, page]) => entryBlocks(take(name), page, 4)),
    ]),
  ]
}

function otherTypes(take) {
  const lineOf = (one) => `- \`${one.name}\`: ${oneLine(one.text)} ${importOf(one)}`.trimEnd()
  return [
    '## Other types',
    ...Object.entries(OTHER_TYPES).flatMap(([title, names]) => [
      `### ${title}`,
      words(names).map(take).map(lineOf).join('\n'),
    ]),
  ]
}

export function apiPage() {
  const left = publicNames()
  const take = (name) => {
    const one = left.get(name)
    if (!left.delete(name)) throw new Error(`${name} is not exported, or stands twice in scripts/api/tiers.js.`)
    return one
  }
  const blocks = [OPENING, ...essentials(take), ...tasks(take), ...otherTypes(take)]
  if (left.size > 0) throw new Error(`Give these a place in scripts/api/tiers.js: ${[...left.keys()].join(', ')}`)
  return `${blocks.filter(Boolean).join('\n\n')}\n`
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(join(root, 'docs/api.md'), apiPage())
