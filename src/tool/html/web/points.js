// Chooses the points to draw. Each is a real one: nothing here averages or fills in.

/**
 * @typedef {(time: number, value: number, block: EventBlock|undefined, at: number) => void} Visit
 */

/**
 * Visits a layer's points in order of time: from `blocks`, and around those from its outline.
 * @type {(layer: Layer, blocks: EventBlock[], visit: Visit) => void}
 */
function forEachPoint(layer, blocks, visit) {
  const {times, values} = layer;
  let next = 0;
  for (const block of layer.field ? blocks : []) {
    for (; times[next] < block.from; ++next) visit(times[next], values[next], undefined, 0);
    while (times[next] <= block.to) ++next;
    if (layer.mark === 'bands') {
      forEachRecovery(block, visit);
      continue;
    }
    const field = FIELDS[layer.field];
    const column = field.values(block);
    for (let index = 0; index < column.length; ++index) {
      const value = column[index];
      if (field.has(block.kinds[index], value)) visit(block.times[index], value, block, index);
    }
  }
  for (; next < times.length; ++next) visit(times[next], values[next], undefined, 0);
}

/**
 * As in an outline, the value is the time at which it ends.
 * @type {(block: EventBlock, visit: Visit) => void}
 */
function forEachRecovery(block, visit) {
  const {kinds, times} = block;
  for (let index = 0; index < kinds.length; ++index) {
    if (!(kinds[index] & RECOVERING)) continue;
    const first = index;
    while (index < kinds.length && kinds[index] & RECOVERING) ++index;
    visit(times[first], index < kinds.length ? times[index] : block.knownTo, block, first);
  }
}

/**
 * The first, lowest, highest and last point in each of `columns`, and one on each side of them.
 * @type {(layer: Layer, blocks: EventBlock[], span: Span, columns: number) => Point[]}
 */
function linePoints(layer, blocks, {from, to}, columns) {
  /** @type {Point[]} */
  const points = [];
  /** @type {() => Point} */
  const blank = () => ({time: 0, value: 0, block: undefined, index: 0});
  // There can be a million points, so these are written over, and copied only when they are kept.
  const first = blank(), lowest = blank(), highest = blank(), last = blank();
  const scale = columns / (to - from);
  let column = NaN;
  const endColumn = () => {
    const middle = lowest.time <= highest.time ? [lowest, highest] : [highest, lowest];
    const kept = column < 0 ? [last] : column > columns ? [first] : [first, ...middle, last];
    for (const point of kept) {
      const known = points[points.length - 1];
      if (known?.time === point.time && known.value === point.value) points.pop();
      points.push({...point});
    }
  };
  forEachPoint(layer, blocks, (time, value, block, index) => {
    const here = time < from ? -1 : time > to ? columns + 1 : Math.floor((time - from) * scale);
    if (here !== column && !Number.isNaN(column)) endColumn();
    last.time = time;
    last.value = value;
    last.block = block;
    last.index = index;
    if (here !== column) {
      column = here;
      for (const point of [first, lowest, highest]) Object.assign(point, last);
    } else if (value < lowest.value) {
      Object.assign(lowest, last);
    } else if (value > highest.value) {
      Object.assign(highest, last);
    }
  });
  if (!Number.isNaN(column)) endColumn();
  return points;
}

/**
 * The points in view, but only one of those that `pixelOf` puts in the same place.
 * @type {(layer: Layer, blocks: EventBlock[], span: Span,
 *         pixelOf: (time: number, value: number) => number) => Point[]}
 */
function markPoints(layer, blocks, {from, to}, pixelOf) {
  /** @type {Point[]} */
  const points = [];
  const taken = new Set();
  let lastPixel = NaN;
  forEachPoint(layer, blocks, (time, value, block, index) => {
    if (time > to || (layer.mark === 'bands' ? value : time) < from) return;
    const pixel = pixelOf(time, value);
    if (pixel === lastPixel || taken.has(pixel)) return;
    taken.add(lastPixel = pixel);
    points.push({time, value, block, index});
  });
  return points;
}

/**
 * The payload of a point that is a segment, or else 0.
 * @type {(point: Point) => number}
 */
const segmentSize = ({block, index}) =>
  block && (block.kinds[index] & EVENT_BITS) <= RETRANSMIT ? block.len[index] : 0;
