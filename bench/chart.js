const [WIDTH, HEIGHT] = [640, 320];
const PLOT = { left: 56, right: 490, top: 32, bottom: 276 };
const COLOURS = ['#777777', '#d55e00', '#b8860b', '#0072b2', '#009e73'];
const LINE_HEIGHT = 15;
const X_STEPS = 4;

const text = (x, y, words, anchor, fill = '#333') =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}">${words}</text>`;

/** An SVG of `series`, each a `label` and `points` of [x, y], with a logarithmic y axis. */
export function lineChart({ series, xMost, xTitle, yTitle }) {
  const logs = series.flatMap(({ points }) => points.map(([, y]) => Math.log10(y)));
  const [low, high] = [Math.floor(Math.min(...logs)), Math.floor(Math.max(...logs)) + 1];
  const toX = (x) => Math.round(PLOT.left + ((PLOT.right - PLOT.left) * x) / xMost);
  const toY = (y) => Math.round(PLOT.bottom - ((PLOT.bottom - PLOT.top) * (Math.log10(y) - low)) / (high - low));
  // An opaque background keeps it legible on a dark page.
  const shapes = [`<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`];
  for (let power = low; power <= high; power++) {
    const value = Number(`1e${power}`);
    shapes.push(`<path d="M${PLOT.left} ${toY(value)}H${PLOT.right}" stroke="#ddd"/>`);
    shapes.push(text(PLOT.left - 8, toY(value) + 4, value, 'end'));
  }
  for (let step = 0; step <= X_STEPS; step++) {
    const value = Math.round((xMost * step) / X_STEPS);
    shapes.push(text(toX(value), PLOT.bottom + 17, value, 'middle'));
  }
  shapes.push(text(toX(xMost / 2), HEIGHT - 8, xTitle, 'middle'), text(16, 18, yTitle, 'start'));
  const lines = series.map((line, i) => ({ ...line, colour: COLOURS[i], end: toY(line.points.at(-1)[1]) }));
  let labelY = 0;
  for (const { label, points, colour, end } of lines.sort((a, b) => a.end - b.end)) {
    const path = points.map(([x, y]) => `${toX(x)},${toY(y)}`).join(' ');
    labelY = Math.max(end + 4, labelY + LINE_HEIGHT);
    shapes.push(`<polyline points="${path}" fill="none" stroke="${colour}" stroke-width="2"/>`);
    shapes.push(text(PLOT.right + 8, labelY, label, 'start', colour));
  }
  const frame = `width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}"`;
  const head = `<svg xmlns="http://www.w3.org/2000/svg" ${frame} font-family="sans-serif" font-size="12">`;
  return [head, `<title>${yTitle}</title>`, ...shapes, '</svg>\n'].join('\n');
}
