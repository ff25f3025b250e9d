// The numbers that page/chart_data.py packs, and sums over a range of them.
// A range is {first, last}: the numbers of its first and last period.

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(text).json();
}

// A program that prints the page waits only for its load event, which an open frame holds back.
function holdPageLoad() {
  const frame = document.body.appendChild(
    Object.assign(document.createElement("iframe"), { hidden: true }),
  );
  frame.contentDocument.open();
  return () => {
    frame.contentDocument.close();
    frame.remove();
  };
}

const letPageLoad = holdPageLoad();
const byId = (id) => document.getElementById(id);
const data = await unpack(byId("chart-data").textContent);
const { points, periods, groups } = data;
const lastPeriod = periods.total.length - 1;

const sequence = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
const firstPoint = (period) => periods.firstPoint[period];
const lastPoint = (period) => (periods.firstPoint[period + 1] ?? points.row.length) - 1;
const periodOf = (point) => periods.firstPoint.findLastIndex((first) => first <= point);
const pointsOf = (range) => sequence(firstPoint(range.first), lastPoint(range.last));

// The first and last point of the dates from one day to another, or null if there are none.
function pointsOfDays(from, to) {
  const first = points.day.findIndex((day) => day >= from);
  const last = points.day.findLastIndex((day) => day <= to);
  return first < 0 || last < first ? null : [first, last];
}

// Each name's share of the range and its net return, the largest share first.
// The sums of `table` begin at the period `offset`.
function ranked(table, range, offset = 0) {
  const own = sequence(range.first, range.last);
  const sum = (term) => own.reduce((total, period) => total + term(period), 0);
  const whole = sum((period) => periods.total[period]);
  return table.names
    .map((name, number) => {
      const shares = table.shares[number];
      const logs = table.logReturns?.[number];
      return {
        name,
        number,
        share: sum((at) => shares[at - offset] * periods.total[at]) / data.scale / whole,
        netReturn: logs ? Math.expm1(sum((at) => logs[at - offset]) / data.scale) : null,
      };
    })
    .filter((each) => whole > 0 && (each.share > 0 || each.netReturn))
    .sort((one, other) => other.share - one.share);
}

// The market's gross return from the start of the range to a point.
function marketSince(range, point) {
  return Math.exp(points.logMarket[point] - (points.logMarket[firstPoint(range.first) - 1] ?? 0));
}

// A group's own level at each point. It is undefined where the page does not hold it.
function groupLevels(number) {
  const levels = [];
  groups.levelPoints.forEach((point, at) => (levels[point] = groups.levels[number][at]));
  return levels;
}

function written(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", digits);
}

function signed(netReturn) {
  const size = Math.abs(netReturn);
  const percent = written(100 * size, size < 0.00095 ? 2 : size < 10 ? 1 : 0);
  return `${netReturn < 0 ? "-" : "+"}${percent}%`;
}
