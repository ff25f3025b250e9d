// What a reader can do. One view rules the chart and the tables: a range, and perhaps a group.

const SHORTEST_DRAG = 6;
const rangeButtons = [...document.querySelectorAll("button[data-first]")];
const rangeOfButton = ({ dataset }) => ({
  first: Number(dataset.first),
  last: Number(dataset.last ?? lastPeriod),
});
function rangeOfYear(year) {
  const [first, last] = pointsOfDays(`${year}-01-01`, `${year}-12-31`).map(periodOf);
  return { first, last };
}
const isSame = (one, other) => one.first === other.first && one.last === other.last;
const years = [...new Set(points.day.map((day) => day.slice(0, 4)))].reverse();

const view = { range: rangeOfButton(document.querySelector("[data-opening]")), group: null };
let scale, cursor;

function point(at) {
  cursor = at;
  Object.entries({ x: scale.middle(at) - 0.5, width: 1 }).forEach((each) =>
    byId("cursor").setAttribute(...each),
  );
  showValues(at, view);
}

// Makes the controls tell of the view. Dates that a reader typed are left alone.
function showControls(areTyped) {
  const ends = { from: scale.shown[0], to: scale.shown.at(-1) };
  if (!areTyped) Object.entries(ends).forEach(([id, at]) => (byId(id).value = points.day[at]));
  for (const button of rangeButtons) {
    button.setAttribute("aria-pressed", isSame(rangeOfButton(button), view.range));
  }
  const year = points.day[ends.to].slice(0, 4);
  byId("year").value = isSame(rangeOfYear(year), view.range) ? year : "";
  byId("no-state-key")?.toggleAttribute(
    "hidden",
    scale.shown.every((at) => points.state[at]),
  );
  byId("group-key").hidden = view.group === null;
  if (!groups) return;
  byId("group").value = view.group ?? "";
  if (view.group === null) return;
  const levels = groupLevels(view.group),
    hasLevel = scale.shown.some((at) => levels[at] != null);
  const lack = hasLevel ? "" : " has no level here, which needs two assets and a month";
  byId("group-key").lastChild.textContent = groups.names[view.group] + lack;
}

function show(change = {}, areTyped = false) {
  Object.assign(view, change);
  if (change.range) byId("range-remark").textContent = "";
  scale = drawChart(view);
  showRange(view);
  showControls(areTyped);
  point(scale.shown.includes(cursor) && !change.range ? cursor : scale.shown.at(-1));
}

// Shows the periods that hold the dates from one point to another, and says so if they hold more.
function showPoints(first, last, areTyped = false) {
  show({ range: { first: periodOf(first), last: periodOf(last) } }, areTyped);
  if (scale.shown[0] < first || scale.shown.at(-1) > last) {
    byId("range-remark").textContent =
      `Widened from ${points.time[first]} to ${points.time[last]}, as the page holds older dates in less detail. The command fcix explain reads exact ones.`;
  }
}

function showTypedDates() {
  const [from, to] = [byId("from").value, byId("to").value];
  // A year is typed digit by digit, and passes through 0002 and 0200.
  if (from < "1000" || to < "1000") return;
  const found = pointsOfDays(from, to);
  if (found) showPoints(...found, true);
  else
    byId("range-remark").textContent =
      `There are no dates from ${from} to ${to}, so this is still the earlier range.`;
}

function listenToControls() {
  for (const button of rangeButtons) {
    button.onclick = () => {
      show({ range: rangeOfButton(button) });
      if (button.dataset.last) byId("explorer").scrollIntoView();
    };
  }
  byId("year").append(...years.map((year) => new Option(year)));
  byId("year").onchange = ({ target }) =>
    target.value && show({ range: rangeOfYear(target.value) });
  for (const input of [byId("from"), byId("to")]) {
    Object.assign(input, { min: points.day[0], max: points.day.at(-1), onchange: showTypedDates });
  }
  byId("save-range").onclick = () => saveRange(view);
  if (!groups) return;
  byId("group").onchange = ({ target }) =>
    show({ group: target.value ? Number(target.value) : null });
  byId("who-groups").onclick = ({ target }) => {
    const picked = target.closest("button")?.dataset.group;
    if (picked === undefined) return;
    show({ group: Number(picked) === view.group ? null : Number(picked) });
    document.querySelector(`[data-group="${picked}"]`)?.focus();
  };
}

function listenToChart() {
  const xOf = (event) => event.clientX - chart.getBoundingClientRect().left;
  const select = (from, to) => {
    byId("selection").setAttribute("x", Math.min(from, to));
    byId("selection").setAttribute("width", Math.abs(to - from));
  };
  let dragStart = null;
  chart.onpointerdown = (event) => {
    if (event.button) return;
    dragStart = xOf(event);
    chart.setPointerCapture(event.pointerId);
    point(pointAt(scale, dragStart));
  };
  chart.onpointermove = (event) => {
    if (dragStart !== null) select(dragStart, xOf(event));
    point(pointAt(scale, xOf(event)));
  };
  // The browser cancels a touch that turns out to be a scroll.
  chart.onpointercancel = () => {
    dragStart = null;
    select(0, 0);
  };
  chart.onpointerup = (event) => {
    const ends = [dragStart ?? xOf(event), xOf(event)].sort((one, other) => one - other);
    chart.onpointercancel();
    if (ends[1] - ends[0] >= SHORTEST_DRAG) showPoints(...ends.map((x) => pointAt(scale, x)));
  };
  chart.onkeydown = (event) => {
    const [first, last] = [scale.shown[0], scale.shown.at(-1)];
    const next = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: first, End: last }[
      event.key
    ];
    if (next === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    point(Math.min(last, Math.max(first, next)));
  };
  // Paper scales the drawing, so only a change of the window draws it again.
  addEventListener("resize", () => chart.parentElement.clientWidth !== scale.width && show());
}

show();
listenToControls();
listenToChart();
letPageLoad();
