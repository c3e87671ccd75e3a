export const whole = (value) => Math.round(value).toLocaleString('en-US');
const orDash = (value, format) => (Number.isFinite(value) ? format(value) : '-');

export function table(results, base) {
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
    (result.rate / base.rate).toFixed(2),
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

const LEFT = 270;

/** Each median stands before its bar, where it cannot be read as the end of the range. */
export function chart(title, results) {
  const sorted = results.toSorted((a, b) => b.rate - a.rate);
  const scale = 400 / Math.max(...sorted.flatMap(({ rates }) => rates));
  const bars = sorted.map(({ name, rate, rates }, index) => {
    const y = 48 + index * 32;
    const [low, high] = [Math.min(...rates), Math.max(...rates)].map((at) =>
      Math.round(LEFT + at * scale),
    );
    const fill = name.includes(' mode') ? '#5cb89a' : '#9aa3ab';
    return `<text x="${LEFT - 70}" y="${y + 16}" text-anchor="end">${name}</text>
<rect x="${LEFT}" y="${y}" width="${Math.round(rate * scale)}" height="22" fill="${fill}"/>
<path d="M${low} ${y + 11}H${high}" stroke="#222"/>
<text x="${LEFT - 8}" y="${y + 16}" text-anchor="end" font-weight="bold">${whole(rate)}</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${LEFT + 420}" height="${60 + bars.length * 32}" font-family="sans-serif" font-size="14">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-weight="bold">${title}</text>
${bars.join('\n')}
</svg>
`;
}
