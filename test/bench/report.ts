import { median } from './measure.js';

const whole = (value) => Math.round(value).toLocaleString('en-US');
const orDash = (value, format) => (Number.isFinite(value) ? format(value) : '-');

/** The median of each round's own ratio, which cancels a machine's slow drift. */
export const ratio = (result, base) =>
  median(result.rates.map((rate, round) => rate / base.rates[round]));

export function table(results, baseName) {
  const base = results.find(({ name }) => name === baseName);
  const header = [
    '',
    'Requests/s',
    'Range',
    'Ratio',
    'p50 ms',
    'p99 ms',
    'Errors',
    'Calls per 1,000',
    'Peak MB',
  ];
  const rows = results.map((result) => [
    result.name,
    whole(result.rate),
    `${whole(Math.min(...result.rates))}–${whole(Math.max(...result.rates))}`,
    ratio(result, base).toFixed(2),
    result.p50.toFixed(2),
    result.p99.toFixed(1),
    whole(result.errors),
    orDash(result.callsPerRequest, (calls) => (calls * 1000).toFixed(1)),
    orDash(result.memory, whole),
  ]);
  return markdownTable(header, rows);
}

export function markdownTable(header, rows, textColumns = 1) {
  const rule = header.map((_, column) => (column < textColumns ? '---' : '--:'));
  return [header, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function chart(title, results) {
  const sorted = results.toSorted((a, b) => b.rate - a.rate);
  const scale = 400 / Math.max(...sorted.flatMap(({ rates }) => rates));
  const bars = sorted.map(({ name, rate, rates }, index) => {
    const y = 48 + index * 32;
    const [low, high] = [Math.min(...rates), Math.max(...rates)].map((at) =>
      Math.round(170 + at * scale),
    );
    const fill = name.endsWith(' mode') ? '#2a7f62' : '#9aa3ab';
    return `<text x="160" y="${y + 16}" text-anchor="end">${name}</text>
<rect x="170" y="${y}" width="${Math.round(rate * scale)}" height="22" fill="${fill}"/>
<path d="M${low} ${y + 11}H${high}" stroke="#222"/>
<text x="${high + 8}" y="${y + 16}">${whole(rate)}</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="660" height="${60 + bars.length * 32}" font-family="sans-serif" font-size="14">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-weight="bold">${title}</text>
${bars.join('\n')}
</svg>
`;
}
