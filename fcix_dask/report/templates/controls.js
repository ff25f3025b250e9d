// What a reader can do. One view rules the chart and the tables: a range, and perhaps a group.

const SHORTEST_DRAG = 6;
const rangeButtons = [...document.querySelectorAll("button[data-first]")];
const rangeOfButton = ({ dataset }) => ({
  first: Number(dataset.first),
  last: Number(dataset.last ?? lastPeriod),
});
const rangeOfYear = (year) => rangeOfDays(`${year}-01-01`, `${year}-12-31`);
const isSame = (one, other) => one.first === other.first && one.last === other.last;
const years = [...new Set(points.day.map((day) => day.slice(0, 4)))].reverse();

const view = { range: rangeOfButton(document.querySelector("[data-opening]")), group: null };
let scale, cursor;

function point(at) {
  cursor = at;
  Object.entries({ x: scale.middle(at) - 0.5, width: 1 }).forEach((each) => byId("cursor").setAttribute(...each));
  showValues(at, view);
}

// Makes the controls tell of the view. A date that is being typed is left alone.
function showControls() {
  const ends = { from: scale.shown[0], to: scale.shown.at(-1) };
  for (const [id, at] of Object.entries(ends)) {
    if (byId(id) !== document.activeElement) byId(id).value = points.day[at];
  }
  for (const button of rangeButtons) {
    button.setAttribute("aria-pressed", isSame(rangeOfButton(button), view.range));
  }
  const year = points.day[ends.to].slice(0, 4);
  byId("year").value = isSame(rangeOfYear(year), view.range) ? year : "";
  byId("no-state-key")?.toggleAttribute("hidden", scale.shown.every((at) => points.state[at]));
  byId("group-key").hidden = view.group === null;
  if (!groups) return;
  byId("group").value = view.group ?? "";
  if (view.group === null) return;
  const levels = groupLevels(view.group), hasLevel = scale.shown.some((at) => levels[at] != null);
  const lack = hasLevel ? "" : " has no level here, which needs two assets and a month";
  byId("group-key").lastChild.textContent = groups.names[view.group] + lack;
}

function show(change = {}) {
  Object.assign(view, change);
  scale = drawChart(view);
  showRange(view);
  showControls();
  point(scale.shown.includes(cursor) && !change.range ? cursor : scale.shown.at(-1));
}

function listenToControls() {
  for (const button of rangeButtons) {
    button.onclick = () => {
      show({ range: rangeOfButton(button) });
      if (button.dataset.last) byId("explorer").scrollIntoView();
    };
  }
  byId("year").append(...years.map((year) => new Option(year)));
  byId("year").onchange = ({ target }) => target.value && show({ range: rangeOfYear(target.value) });
  for (const input of [byId("from"), byId("to")]) {
    Object.assign(input, { min: points.day[0], max: points.day.at(-1), onblur: showControls });
    input.onchange = () => {
      // A year is typed digit by digit, and passes through 0002 and 0200.
      const [from, to] = [byId("from").value, byId("to").value];
      if (from < "1000" || to < "1000") return;
      const range = rangeOfDays(from, to) ?? rangeOfDays(...(input.id === "from" ? [from, "9999"] : ["0", to]));
      if (range) show({ range });
    };
  }
  byId("save-range").onclick = () => saveRange(view);
  if (!groups) return;
  byId("group").onchange = ({ target }) => show({ group: target.value ? Number(target.value) : null });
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
    const [first, last] = ends.map((x) => periodOf(pointAt(scale, x)));
    if (ends[1] - ends[0] >= SHORTEST_DRAG) show({ range: { first, last } });
  };
  chart.onkeydown = (event) => {
    const [first, last] = [scale.shown[0], scale.shown.at(-1)];
    const next = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: first, End: last }[event.key];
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
