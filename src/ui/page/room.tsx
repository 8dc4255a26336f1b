import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import type { HeavyPath, RoomReport, SnapshotRoom } from '../../api/index.js';
import { describeHeavyPath } from '../../api/room-wording.js';
import { formatSize } from '../../util/wording.js';
import { Ask } from './asking.js';
import { Table, type Column } from './parts.js';
import { hrefOf } from './route.js';
import { formatDate, shown } from './text.js';

const CHART_HEIGHT = 260;
const LISTED_SNAPSHOTS = 15;
const BYTE_STEPS = Array.from({ length: 56 }, (_, power) => 2 ** power);

/** The room of all snapshots up to each date. */
function seriesOf(snapshots: readonly SnapshotRoom[]): uPlot.AlignedData {
  const totals = new Map<number, number>();
  let [seconds, bytes] = [-Infinity, 0];
  for (const { time, addedBytes } of snapshots)
    totals.set((seconds = Math.max(seconds, Date.parse(time) / 1000)), (bytes += addedBytes));
  return [[...totals.keys()], [...totals.values()]];
}

function drawChart(place: HTMLElement, snapshots: readonly SnapshotRoom[]): uPlot {
  const colour = (name: string) => (): string => getComputedStyle(place).getPropertyValue(name);
  const axis = { stroke: colour('--muted'), grid: { stroke: colour('--line'), width: 1 }, ticks: { show: false } };
  const size = (_: uPlot, bytes: number | null): string => (bytes === null ? '–' : formatSize(bytes));
  const series = { label: 'Room', value: size, stroke: colour('--link'), fill: colour('--tint'), width: 2 };
  const options: uPlot.Options = {
    width: place.clientWidth,
    height: CHART_HEIGHT,
    scales: { y: { range: (_chart, _least, most) => [0, Math.max(1024, 1.05 * most)] } },
    axes: [
      axis,
      { ...axis, size: 76, incrs: BYTE_STEPS, values: (chart, ticks) => ticks.map((tick) => size(chart, tick)) },
    ],
    series: [{ label: 'Date' }, { ...series, paths: uPlot.paths.stepped?.({ align: 1 }) }],
  };
  return new uPlot(options, seriesOf(snapshots), place);
}

function Chart({ snapshots, addedBytes }: RoomReport): JSX.Element {
  const place = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const element = place.current as HTMLDivElement;
    const chart = drawChart(element, snapshots);
    const sizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: CHART_HEIGHT }));
    const [scheme, redraw] = [matchMedia('(prefers-color-scheme: dark)'), (): void => chart.redraw()];
    sizes.observe(element);
    scheme.addEventListener('change', redraw);
    return () => {
      sizes.disconnect();
      scheme.removeEventListener('change', redraw);
      chart.destroy();
    };
  }, [snapshots]);
  return (
    <div
      ref={place}
      class="chart"
      role="img"
      aria-label={`The room of the snapshots grows to ${formatSize(addedBytes)}`}
    />
  );
}

const SNAPSHOT_COLUMNS: Column<SnapshotRoom>[] = [
  [
    'Snapshot',
    ({ dataset, snapshot, time, pinned }) => (
      <a href={hrefOf({ view: 'changes', dataset, snapshot })}>
        {shown(dataset)}, {formatDate(time)}
        {pinned && ' (pinned)'}
      </a>
    ),
    'wide',
  ],
  ['Added', ({ addedBytes }) => formatSize(addedBytes), 'number minor'],
  ['Alone', ({ aloneBytes }) => formatSize(aloneBytes), 'number'],
];

function pathColumns(all: readonly HeavyPath[]): Column<HeavyPath>[] {
  return [
    ['Path', (path) => <bdi>{shown(describeHeavyPath(path, all))}</bdi>, 'wide'],
    ['Backups', ({ snapshots }) => snapshots.toLocaleString(), 'number minor'],
    ['Added', ({ addedBytes }) => formatSize(addedBytes), 'number'],
  ];
}

function Report(room: RoomReport): JSX.Element {
  const { addedBytes, liveAloneBytes, paths, snapshots } = room;
  if (snapshots.length === 0) return <p class="muted">There is no snapshot yet.</p>;
  const largest = snapshots
    .toSorted((first, second) => second.aloneBytes - first.aloneBytes)
    .slice(0, LISTED_SNAPSHOTS);
  return (
    <>
      <p>
        The snapshots take {formatSize(addedBytes)}
        {liveAloneBytes > 0 && `, and the live folders ${formatSize(liveAloneBytes)} more`}. The chart shows how those
        that are kept have added to it.
      </p>
      <Chart {...room} />
      <h2>The paths that have added the most</h2>
      <Table items={paths} columns={pathColumns(paths)} />
      <h2>The snapshots that hold the most alone</h2>
      <p class="muted">Forgetting one frees what it holds alone.</p>
      <Table items={largest} columns={SNAPSHOT_COLUMNS} />
    </>
  );
}

export function Room(): JSX.Element {
  return (
    <>
      <h1>Room</h1>
      <Ask name="room">{(room) => <Report {...room} />}</Ask>
    </>
  );
}
