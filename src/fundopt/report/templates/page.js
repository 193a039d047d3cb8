// A chart that is narrower or lower than this, as on a phone or on paper, has smaller type and margins.
const ROOMY = { width: 400, height: 310 };
const COMPACT = { fontSize: 11, margin: { r: 10, b: 40, l: 50 } };

const shown = new WeakMap();
const ruler = document.createElement("canvas").getContext("2d");

// Plotly clips a title that is longer than its axis, so it is broken into lines.
function wrapped(text, font, room) {
  ruler.font = `${font.size}px ${font.family}`;
  const lines = [];
  for (const word of text.replaceAll("<br>", " ").match(/\([^)]*\)|\S+/g) ?? []) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && ruler.measureText(longer).width <= room) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines.join("<br>");
}

function sized(layout, width, height) {
  const own = { ...structuredClone(layout), width, height };
  const isCompact = width < ROOMY.width || height < ROOMY.height;
  if (isCompact) {
    own.font.size = COMPACT.fontSize;
    own.margin = { ...COMPACT.margin, t: own.margin.t - 12 };
  }
  const font = { ...own.font, size: isCompact ? own.font.size : Math.round(1.2 * own.font.size) };
  const { t, r, b, l } = own.margin;
  for (const [{ title }, room] of [[own.xaxis, width - l - r], [own.yaxis, height - t - b]]) {
    Object.assign(title, { text: wrapped(title.text, font, room), font, standoff: 8 });
  }
  return own;
}

function draw(place, chart) {
  shown.set(place, chart);
  const layout = sized(chart.layout, place.clientWidth, place.clientHeight);
  Plotly.react(place, chart.data, layout, { displayModeBar: false, showSendToCloud: false, typesetMath: false });
  resizes.observe(place);
}

function fitToPlace(place) {
  const { clientWidth: width, clientHeight: height } = place;
  if (width && (width !== place.layout.width || height !== place.layout.height)) draw(place, shown.get(place));
}

const resizes = new ResizeObserver(entries => entries.forEach(({ target }) => fitToPlace(target)));

function fill(grid, list) {
  while (grid.children.length > list.length) {
    resizes.unobserve(grid.lastChild);
    Plotly.purge(grid.lastChild);
    grid.lastChild.remove();
  }
  while (grid.children.length < list.length) grid.appendChild(document.createElement("div")).className = "chart";
  list.forEach((chart, k) => draw(grid.children[k], chart));
}

// A ring around the chosen point, if the chart has it.
function ringed(row) {
  const line = charts.main.data.find(trace => trace.customdata.includes(row));
  const at = values => line ? [values[line.customdata.indexOf(row)]] : [];
  const ring = { x: at(line?.x), y: at(line?.y), mode: "markers", showlegend: false, hoverinfo: "skip" };
  ring.marker = { symbol: "circle-open", size: 20, color: "#22272e", line: { width: 2 } };
  return { data: [...charts.main.data, ring], layout: charts.main.layout };
}

function choose(chosen) {
  const point = charts.points[chosen];
  byId("choice").selectedIndex = chosen;
  byId("chosen").textContent = byId("choice").value;
  [...byId("points").tBodies[0].rows].forEach((row, k) => row.classList.toggle("chosen", k === point.row));
  document.querySelectorAll(".detail").forEach((section, k) => {
    section.hidden = k !== chosen;
    const pictures = section.querySelector(".pictures");
    if (pictures) fill(pictures, section.hidden ? [] : point.pictures);
  });
  draw(byId("main"), ringed(point.row));
  fill(byId("point-charts"), point.charts);
}

if (charts.main) draw(byId("main"), charts.main);
document.querySelectorAll(".charts.fixed").forEach(grid => fill(grid, charts[grid.id]));
if (charts.points.length) {
  charts.points.forEach(({ row }, k) => {
    const onclick = () => {
      choose(k);
      byId("choice").scrollIntoView();
    };
    Object.assign(byId("points").tBodies[0].rows[row], { className: "solved", onclick });
  });
  byId("choice").onchange = event => choose(event.target.selectedIndex);
  byId("main").on("plotly_click", event => {
    const chosen = charts.points.findIndex(({ row }) => row === event.points[0].customdata);
    if (chosen >= 0) choose(chosen);
  });
  choose(charts.first);
}

// The observer hears of a change of size too late for the printer. These run after the sheet has been laid out.
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => document.querySelectorAll(".chart").forEach(fitToPlace));
}
