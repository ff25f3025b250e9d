// The words and tables beside the chart: a date's values, and who made the range.

function element(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function showValues(point, view) {
  const percent = (name, value, decimals) =>
    Number.isFinite(value) && `${name} ${written(value, decimals)}%`;
  const leads = groups && groups.leaderShare[point] !== null;
  const said = [
    percent("Level", points.level[point], 1),
    view.group !== null && percent(groups.names[view.group], groupLevels(view.group)[point], 1),
    points.beside && percent(data.besideName, points.beside[point], 1),
    points.state[point] ? `State ${points.state[point]}` : "No state yet",
    points.move && `${data.subject} ${signed(points.move[point])}`,
    percent("Spread", points.spread[point], points.spread[point] < 0.1 ? 3 : 2),
    leads &&
      percent(
        `Led by ${groups.names[groups.leader[point]]}, share`,
        100 * groups.leaderShare[point],
        0,
      ),
    points.leaders[point],
  ];
  byId("readout").replaceChildren();
  element(byId("readout"), "b", points.time[point]);
  byId("readout").append(
    said
      .filter(Boolean)
      .map((each) => ` \u00b7 ${each}`)
      .join(""),
  );
}

const hasAssets = (range) => data.assets && range.first >= data.firstWithAssets;

function leadingAssets(range) {
  return ranked(data.assets, range, data.firstWithAssets).slice(0, data.listedAssets);
}

// Fills a table, and lets `label` fill the first cell of each row.
function fillTable(place, title, rows, label) {
  const table = element(place, "table"),
    hasReturns = rows.some((each) => each.netReturn !== null);
  const numbers = (row, tag, netReturn, share) =>
    (hasReturns ? [netReturn, share] : [share]).forEach(
      (text) => (element(row, tag, text).className = "number"),
    );
  const header = table.createTHead().insertRow(),
    body = table.createTBody();
  element(header, "th", title);
  numbers(header, "th", "Return", "Share");
  for (const each of rows) {
    const row = body.insertRow();
    label(row.insertCell(), each);
    numbers(row, "td", signed(each.netReturn), `${written(100 * each.share, 1)}%`);
  }
}

// Groups without a colour of their own are folded away.
function showGroups(place, view) {
  const all = ranked(groups, view.range),
    colours = groupColours(view);
  const label = (cell, group) => {
    const button = element(cell, "button");
    element(button, "i").style.background = colours.get(group.number) ?? OTHERS;
    button.append(group.name);
    button.dataset.group = group.number;
    cell.parentElement.classList.toggle("picked", group.number === view.group);
  };
  fillTable(
    place,
    "Groups",
    all.filter((each) => colours.has(each.number)),
    label,
  );
  const others = all.filter((each) => !colours.has(each.number));
  if (!others.length) return;
  const folded = element(place, "details");
  element(folded, "summary", `${others.length} more groups`);
  fillTable(folded, "Groups", others, label);
}

function showRange(view) {
  const { range } = view,
    first = firstPoint(range.first),
    last = lastPoint(range.last);
  const [forGroups, forAssets] = [byId("who-groups"), byId("who-assets")];
  byId("range").replaceChildren();
  element(byId("range"), "span", points.time[first]);
  if (last > first) {
    byId("range").append(" to ");
    element(byId("range"), "span", points.time[last]);
  }
  byId("range-figures").textContent = points.logMarket
    ? `${data.subject}: ${signed(marketSince(range, last) - 1)}`
    : "";
  [forGroups, forAssets].forEach((each) => each.replaceChildren());
  if (groups) showGroups(forGroups, view);
  if (hasAssets(range)) {
    fillTable(forAssets, "Leading assets", leadingAssets(range), (cell, { name, number }) => {
      const isDoubted = data.assets.doubted[number]?.some(
        (at) => range.first <= at && at <= range.last,
      );
      cell.append(name);
      if (isDoubted) element(cell, "small", " (suspect prices)");
    });
  } else if (data.assets) {
    const since = points.time[firstPoint(data.firstWithAssets)];
    element(
      forAssets,
      "p",
      `This page lists assets from ${since} on. The command fcix explain reads earlier periods.`,
    );
  } else {
    element(
      forAssets,
      "p",
      "The page was made without the assets' returns, so it lists no assets.",
    );
  }
}

// Saves the range's tables. Text that a spreadsheet would run as a formula gets an apostrophe.
function saveRange({ range }) {
  const quoted = (text) => `"${text.replace(/^'*[-=+@]/, "'$&").replaceAll('"', '""')}"`;
  const ends = [points.time[firstPoint(range.first)], points.time[lastPoint(range.last)]];
  const lines = (kind, rows) =>
    rows.map((each) => [
      ...ends,
      kind,
      quoted(each.name),
      each.share.toFixed(4),
      each.netReturn?.toFixed(4),
    ]);
  const rows = [
    ["start", "end", "kind", "name", "share", "return"],
    ...lines("group", groups ? ranked(groups, range) : []),
    ...lines("asset", hasAssets(range) ? leadingAssets(range) : []),
  ];
  const file = new Blob([rows.map((row) => `${row.join(",")}\n`).join("")], { type: "text/csv" });
  const link = document.createElement("a");
  Object.assign(link, {
    href: URL.createObjectURL(file),
    download: "who_made_the_range.csv",
  }).click();
}
