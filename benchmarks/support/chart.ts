const COLOURS = ['#0072b2', '#56b4e9', '#009e73', '#e69f00', '#cc79a7', '#d55e00', '#8c6d31', '#555555'];
const PANEL = { width: 300, height: 220, left: 46, top: 34, gap: 26 };
const GRID_LINES = 4;

export interface Panel {
  readonly title: string;
  /** Each line's points, as backup number and value. All panels have the same lines. */
  readonly lines: ReadonlyMap<string, readonly (readonly [number, number])[]>;
}

function text(x: number, y: number, content: string | number, anchor = 'middle'): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;
}

function drawPanel({ title, lines }: Panel, position: number): string {
  const points = [...lines.values()].flat();
  const maxX = Math.max(...points.map(([x]) => x));
  const step = Math.ceil((2 * Math.max(...points.map(([, y]) => y))) / GRID_LINES) / 2;
  const toX = (x: number): number => Math.round((x / maxX) * PANEL.width);
  const toY = (y: number): number => Math.round(PANEL.height * (1 - y / (step * GRID_LINES)));

  const parts = [text(PANEL.width / 2, -14, title), text(PANEL.width / 2, PANEL.height + 32, 'backup')];
  for (let line = 0; line <= GRID_LINES; line++) {
    const [x, y] = [Math.round((line * maxX) / GRID_LINES), toY(line * step)];
    parts.push(
      `<path d="M0 ${y}H${PANEL.width}" stroke="#ddd"/>`,
      text(-6, y + 4, line * step, 'end'),
      text(toX(x), PANEL.height + 16, x),
    );
  }
  for (const [index, line] of [...lines.values()].entries()) {
    const path = line.map(([x, y]) => `${toX(x)},${toY(y)}`).join(' ');
    parts.push(
      `<polyline points="${path}" fill="none" stroke="${COLOURS[index]}" stroke-width="${index === 0 ? 3 : 1.5}"/>`,
    );
  }
  const left = PANEL.left + position * (PANEL.left + PANEL.width + PANEL.gap);
  return `<g transform="translate(${left} ${PANEL.top})">\n${parts.join('\n')}\n</g>`;
}

export function lineChart(yLabel: string, panels: readonly Panel[]): string {
  const width = panels.length * (PANEL.left + PANEL.width + PANEL.gap);
  const legendY = PANEL.top + PANEL.height + 60;
  const legend = [...(panels[0]?.lines.keys() ?? [])].map((name, index) => {
    const x = PANEL.left + index * 125;
    return `<path d="M${x} ${legendY - 4}h20" stroke="${COLOURS[index]}" stroke-width="3"/>${text(x + 26, legendY, name, 'start')}`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${legendY + 14}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    `<g transform="translate(14 ${PANEL.top + PANEL.height / 2}) rotate(-90)">${text(0, 0, yLabel)}</g>`,
    ...panels.map(drawPanel),
    ...legend,
    '</svg>\n',
  ].join('\n');
}
