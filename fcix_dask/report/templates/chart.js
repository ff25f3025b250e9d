// The chart: panels that share one axis of trading time, drawn as SVG.

const BLUE = "#0072b2",
  ORANGE = "#d55e00",
  GREY = "#6b7280",
  OTHERS = "#e5e7eb";
const LEFT = 44,
  RIGHT = 6,
  TITLE = 22,
  AXIS = 20;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const chart = byId("chart");

function shape(parent, tag, attributes, text = "") {
  const element = document.createElementNS(chart.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Round values from low to high, a few of them.
function ticksBetween(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
  const ticks = sequence(Math.ceil(low / step), Math.floor(high / step));
  return ticks.map((each) => Number((each * step).toPrecision(12)));
}

// The horizontal scale. Every row of the index is equally wide, so nights take no room.
function timeScale(range, width) {
  const shown = pointsOf(range);
  const firstRow = points.row[shown[0]];
  const step = (width - LEFT - RIGHT) / (points.row[shown.at(-1)] - firstRow + 1);
  const start = (point) => LEFT + (points.row[point] - firstRow) * step;
  const middle = (point) => start(point) + step / 2;
  return { range, shown, width, start, middle, end: (point) => start(point) + step };
}

// The point that a reader means. Where many share a pixel, it is the one with the highest spread.
function pointAt(scale, x) {
  const distance = (point) => Math.abs(scale.middle(point) - x);
  const nearest = scale.shown.reduce((best, at) => (distance(at) < distance(best) ? at : best));
  const near = scale.shown.filter((point) => distance(point) <= 1);
  return near.reduce((best, at) => (points.spread[at] > points.spread[best] ? at : best), nearest);
}

// Draws a panel's title and grid, and gives the height at which a value lies.
function valueAxis(panel, title, low, high, { isLog = false, unit = "" } = {}) {
  const { box, scale, top, bottom } = panel;
  const along = isLog ? Math.log : (value) => value;
  high = high > low ? high : low + 1;
  const y = (value) =>
    bottom - ((along(value) - along(low)) / (along(high) - along(low))) * (bottom - top);
  const most = Math.max(3, Math.round((bottom - top) / 26));
  const ticks = isLog
    ? ticksBetween(Math.log10(low), Math.log10(high), most).map((power) => 10 ** power)
    : ticksBetween(low, high, most);
  shape(box, "text", { x: LEFT, y: top - 6, class: "title" }, title);
  for (const tick of isLog ? ticks.map((each) => Number(each.toPrecision(1))) : ticks) {
    if (tick < low || tick > high) continue;
    const label = tick.toLocaleString("en-US", { notation: tick < 1e4 ? "standard" : "compact" });
    shape(box, "path", { d: `M${LEFT},${y(tick)}H${scale.width - RIGHT}`, stroke: "#0000001a" });
    shape(box, "text", { x: LEFT - 4, y: y(tick) + 4, "text-anchor": "end" }, label + unit);
  }
  return y;
}

// A line through the points. A value of null breaks it, and one that is undefined is passed over.
function line({ box, scale }, name, values, y, colour, thickness) {
  let path = "",
    isBroken = true;
  for (const point of scale.shown.filter((each) => values[each] !== undefined)) {
    if (values[point] !== null) {
      const place = `${scale.middle(point).toFixed(1)},${y(values[point]).toFixed(1)}`;
      path += isBroken ? `M${place}h0` : `L${place}`;
    }
    isBroken = values[point] === null;
  }
  const ends = { "stroke-linecap": "round", "stroke-linejoin": "round" };
  const pen = { fill: "none", stroke: colour, "stroke-width": thickness, ...ends };
  shape(box, "path", { d: path, "data-series": name, ...pen });
}

function extent(scale, ...series) {
  const values = series.flatMap((own) => scale.shown.map((at) => own[at])).filter(Number.isFinite);
  return [
    values.reduce((a, b) => Math.min(a, b), Infinity),
    values.reduce((a, b) => Math.max(a, b), 0),
  ];
}

// Behind the level. The low state is left white, and dates with no state yet are hatched.
function shadeStates({ box, scale, top, bottom }) {
  const tile = { width: 6, height: 6, patternUnits: "userSpaceOnUse" };
  shape(shape(box, "pattern", { id: "hatch", ...tile }), "path", {
    d: "M0,6L6,0",
    stroke: "#c9ced6",
  });
  const firsts = scale.shown.filter((at, i) => !i || points.state[at] !== points.state[at - 1]);
  firsts.forEach((point, i) => {
    const state = points.state[point],
      x = scale.start(point);
    const colour = document.querySelector(`.key [data-state="${state}"]`)?.style.backgroundColor;
    const width = (i + 1 < firsts.length ? scale.start(firsts[i + 1]) : scale.width - RIGHT) - x;
    const fill = state ? (colour ?? "none") : "url(#hatch)";
    shape(box, "rect", { x, y: top, width, height: bottom - top, fill, "data-state": state });
  });
}

function levelPanel(panel, view) {
  const own = view.group === null ? [] : groupLevels(view.group);
  const beside = points.beside?.map((value) => value ?? undefined) ?? [];
  const thickness = panel.scale.shown.length > panel.scale.width ? 1.2 : 2;
  if (points.state.some(Boolean)) shadeStates(panel);
  const high = extent(panel.scale, points.level, beside, own)[1];
  const lack = points.level[panel.scale.shown[0]] === null ? " (none in the first month)" : "";
  const y = valueAxis(panel, `Level, % a year${lack}`, 0, 1.05 * high);
  line(panel, "beside", beside, y, GREY, 0.8);
  line(panel, "level", points.level, y, BLUE, thickness);
  if (view.group !== null) line(panel, "group", own, y, ORANGE, thickness);
}

function marketPanel(panel) {
  const { scale } = panel;
  if (!points.logMarket) {
    const moves = points.move.map((move) => 100 * move);
    const [low, high] = extent(scale, moves);
    const axis = valueAxis(panel, `${data.subject}'s move, %`, low, high);
    line(panel, "market", moves, axis, "#111827", 1);
    return;
  }
  const values = points.row.map((_, point) => 100 * marketSince(scale.range, point));
  const [low, high] = extent(scale, values).map((end, i) => (i ? Math.max : Math.min)(end, 100));
  const isLog = high > 8 * low;
  const title = `${data.subject}, from 100${isLog ? ", on a log scale" : ""}`;
  line(panel, "market", values, valueAxis(panel, title, low, high, { isLog }), "#111827", 1.3);
}

function spreadPanel(panel) {
  const { box, scale, bottom } = panel;
  const y = valueAxis(panel, "Spread of returns, %", 0, extent(scale, points.spread)[1]);
  const bars = scale.shown.map(
    (at) => `M${scale.middle(at).toFixed(1)},${bottom}V${y(points.spread[at])}`,
  );
  const width = Math.max(1, 0.7 * (scale.end(scale.shown[0]) - scale.start(scale.shown[0])));
  shape(box, "path", {
    d: bars.join(""),
    stroke: BLUE,
    "stroke-width": width,
    "data-series": "spread",
  });
}

// The colour of each group in the range. Of many groups, only the leading ones have one.
function groupColours(view) {
  const { colours, names } = groups;
  const areFew = names.length <= colours.length;
  const leading = ranked(groups, areFew ? { first: 0, last: lastPeriod } : view.range).map(
    (each) => each.number,
  );
  if (areFew) return new Map(leading.map((number, at) => [number, colours[at]]));
  const picked = leading.indexOf(view.group) >= colours.length - 1 ? [view.group] : [];
  const kept = [...leading.slice(0, colours.length - 1 - picked.length), ...picked];
  return new Map(kept.map((number, at) => [number, colours[at]]));
}

// The range in columns of whole periods, each wide enough to be seen.
function columnsOf(scale) {
  const columns = [];
  let first = scale.range.first;
  for (const last of sequence(first, scale.range.last)) {
    const width = scale.end(lastPoint(last)) - scale.start(firstPoint(first));
    if (width >= 5 || last === scale.range.last) {
      columns.push({ first, last });
      first = last + 1;
    }
  }
  return columns;
}

function groupsPanel(panel, view) {
  const { box, scale, top, bottom } = panel;
  const y = valueAxis(panel, "Each group's share", 0, 100, { unit: "%" });
  const colours = groupColours(view);
  const order = ranked(groups, view.range)
    .map((each) => each.number)
    .filter((at) => colours.has(at));
  order.sort((one, other) => (other === view.group) - (one === view.group));
  for (const column of columnsOf(scale)) {
    const x = scale.start(firstPoint(column.first));
    const place = {
      x,
      width: scale.end(lastPoint(column.last)) - x,
      "shape-rendering": "crispEdges",
    };
    const shares = new Map(ranked(groups, column).map((each) => [each.number, 100 * each.share]));
    if (shares.size) shape(box, "rect", { ...place, y: top, height: bottom - top, fill: OTHERS });
    let below = 0;
    for (const number of order.filter((at) => shares.get(at) > 0)) {
      const above = Math.min(100, below + shares.get(number));
      const opacity = [null, number].includes(view.group) ? 1 : 0.25;
      shape(box, "rect", {
        ...place,
        y: y(above),
        height: y(below) - y(above),
        fill: colours.get(number),
        opacity,
      });
      below = above;
    }
  }
}

// Labels at the starts of years, months, days or hours: the longest unit of which there are two.
function timeAxis(scale, top) {
  const month = (day) => MONTHS[day.slice(5, 7) - 1];
  const units = [
    (at) => points.day[at].slice(0, 4),
    (at) => `${month(points.day[at])} ${points.day[at].slice(0, 4)}`,
    (at) => `${Number(points.day[at].slice(8))} ${month(points.day[at])}`,
    (at) => `${points.time[at].slice(11, 13)}:00`,
    (at) => points.time[at].slice(11) || points.day[at],
  ];
  const startsOf = (label) => scale.shown.filter((at) => at && label(at) !== label(at - 1));
  const label = units.find((each) => startsOf(each).length > 2) ?? units.at(-1);
  const starts = startsOf(label),
    room = 20 + 7 * label(scale.shown[0]).length;
  const every = Math.ceil((starts.length * room) / (scale.width - LEFT));
  let free = 0;
  for (const point of starts.filter((_, at) => at % every === 0)) {
    const x = scale.start(point);
    if (x < free || x + room / 2 - 10 > scale.width) continue;
    shape(chart, "path", { d: `M${x},${top}v4`, stroke: GREY });
    shape(chart, "text", { x, y: top + 15, "text-anchor": "middle" }, label(point));
    free = x + room - 15;
  }
}

// Draws the `view`: its range, and the number of its group or null. Gives the horizontal scale.
function drawChart(view) {
  const scale = timeScale(view.range, chart.parentElement.clientWidth);
  const isNarrow = scale.width < 600;
  const panels = [
    [levelPanel, isNarrow ? 120 : 160, points.level.some(Number.isFinite)],
    [marketPanel, isNarrow ? 60 : 80, points.move],
    [spreadPanel, isNarrow ? 45 : 60, true],
    [groupsPanel, isNarrow ? 70 : 100, groups],
  ];
  let bottom = 0;
  chart.replaceChildren();
  for (const [draw, height] of panels.filter((each) => each[2])) {
    const top = bottom + TITLE;
    bottom = top + height;
    draw({ box: shape(chart, "g", {}), scale, top, bottom }, view);
  }
  timeAxis(scale, bottom);
  shape(chart, "rect", { id: "selection", height: bottom, fill: BLUE, opacity: 0.18 });
  shape(chart, "rect", {
    id: "cursor",
    y: TITLE,
    height: bottom - TITLE,
    fill: "#111827",
    opacity: 0.6,
  });
  chart.setAttribute("viewBox", `0 0 ${scale.width} ${bottom + AXIS}`);
  return scale;
}
