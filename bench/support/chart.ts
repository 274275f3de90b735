// The two SVG charts of the docs.

const COLOURS = ['#0072b2', '#d55e00', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#882255'];

export interface Series {
  readonly name: string;
  readonly line: readonly [number, number][];
  readonly dots: readonly [number, number][];
}

export interface Ratio {
  readonly label: string;
  readonly value: number;
}

function svg(width: number, height: number, title: string, shapes: readonly string[]): string {
  const open = `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="13">`;
  return [
    open,
    '<rect width="100%" height="100%" fill="white"/>',
    text(12, 22, title, 'font-weight="bold"'),
    ...shapes,
    '</svg>\n',
  ].join('\n');
}

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${content}</text>`;
}

function path(points: readonly (readonly number[])[], stroke: string): string {
  return `<polyline points="${points.map((point) => point.map((value) => value.toFixed(1)).join()).join(' ')}" fill="none" stroke="${stroke}"/>`;
}

/** Rates in percent, on a logarithmic scale, against 8 to 20 bits an item. */
export function rateChart(series: readonly Series[]): string {
  const x = (bits: number): number => 70 + 40 * (bits - 8);
  const y = (percent: number): number => 50 + 80 * (1 - Math.log10(percent));
  const grid = [10, 1, 0.1, 0.01, 0.001, 0.0001].flatMap((percent) => [
    path(
      [
        [x(8), y(percent)],
        [x(20), y(percent)],
      ],
      '#ddd',
    ),
    text(x(8) - 10, y(percent) + 4, `${percent}%`, 'text-anchor="end"'),
  ]);
  const ticks = [8, 12, 16, 20].map((bits) =>
    text(x(bits), 475, `${bits} bits`, 'text-anchor="middle"'),
  );
  const curves = series.flatMap(({ name, line, dots }, index) => [
    path(
      line.map(([bits, percent]) => [x(bits), y(percent)]),
      COLOURS[index],
    ),
    ...dots.map(
      ([bits, percent]) =>
        `<circle cx="${x(bits)}" cy="${y(percent).toFixed(1)}" r="3.5" fill="${COLOURS[index]}"/>`,
    ),
    text(x(20) + 10, y(line[line.length - 1][1]) + 4, name, `fill="${COLOURS[index]}"`),
  ]);
  // No filter can have a lower rate than 2^-bits.
  const [start, end] = [8, 20].map((bits) => [x(bits), y(100 * 2 ** -bits)]);
  const bound = [path([start, end], 'black'), text(end[0] + 10, end[1] + 4, 'the bound')];
  return svg(670, 490, 'False positives by bits an item: predicted (lines) and measured (dots)', [
    ...grid,
    ...ticks,
    ...curves,
    ...bound,
  ]);
}

export function ratioChart(title: string, ratios: readonly Ratio[]): string {
  const left = 380;
  const unit = 280 / Math.max(1, ...ratios.map(({ value }) => value));
  const bottom = 44 + 24 * ratios.length;
  const bars = ratios.flatMap(({ label, value }, index) => [
    text(left - 8, 57 + 24 * index, label, 'text-anchor="end"'),
    `<rect x="${left}" y="${44 + 24 * index}" width="${(unit * value).toFixed(1)}" height="17" fill="${COLOURS[value >= 1 ? 0 : 1]}"/>`,
    text(left + unit * Math.max(value, 1) + 6, 57 + 24 * index, `${value.toFixed(2)}×`),
  ]);
  const parity = [
    path(
      [
        [left + unit, 38],
        [left + unit, bottom],
      ],
      'black',
    ),
    text(left + unit, bottom + 14, '1×', 'text-anchor="middle"'),
  ];
  return svg(720, bottom + 24, title, [...bars, ...parity]);
}
