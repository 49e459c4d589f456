/** A bar chart, as SVG, of `[label, share]` rows. The row named `highlight` stands out. */
export function chart(title, rows, highlight) {
  const [left, full, step] = [170, 400, 34]
  const bars = rows.map(([label, share], index) => {
    const [y, width] = [48 + index * step, Math.round(share * full)]
    return [
      `<text x="${left - 10}" y="${y + 16}" text-anchor="end">${label}</text>`,
      `<rect x="${left}" y="${y}" width="${width}" height="22" rx="3" fill="${label === highlight ? '#2f8a46' : '#9aa4b1'}"/>`,
      `<text x="${left + width + 8}" y="${y + 16}">${share.toFixed(2)}</text>`,
    ].join('')
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="${56 + rows.length * step}" font-family="sans-serif" font-size="14" fill="#1b2430" role="img">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="28" font-weight="bold">${title}</text>`,
    ...bars,
    '</svg>\n',
  ].join('\n')
}
