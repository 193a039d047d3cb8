const byId = id => document.getElementById(id);
const draw = (place, chart) => Plotly.react(place, chart.data, chart.layout, { responsive: true, displayModeBar: false, typesetMath: false });

function fill(grid, list) {
  while (grid.children.length > list.length) {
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
  const { row, charts: own } = charts.points[chosen];
  byId("choice").selectedIndex = chosen;
  byId("chosen").textContent = byId("choice").value;
  [...byId("points").tBodies[0].rows].forEach((each, k) => each.classList.toggle("chosen", k === row));
  document.querySelectorAll(".detail").forEach((section, k) => section.hidden = k !== chosen);
  draw("main", ringed(row));
  fill(byId("point-charts"), own);
}

if (charts.main) draw("main", charts.main);
if (charts.others.length) fill(byId("other-charts"), charts.others);
if (charts.paths.length) fill(byId("path-charts"), charts.paths);
if (charts.points.length) {
  charts.points.forEach(({ row }, k) => {
    Object.assign(byId("points").tBodies[0].rows[row], { className: "solved", onclick: () => choose(k) });
  });
  byId("choice").onchange = event => choose(event.target.selectedIndex);
  byId("main").on("plotly_click", event => choose(charts.points.findIndex(({ row }) => row === event.points[0].customdata)));
  choose(charts.first);
}

// Plotly follows a change of width too late for the printer, so each chart is given its width at once.
for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", printing);
    document.querySelectorAll(".chart").forEach(chart => {
      Plotly.relayout(chart, printing ? { width: chart.clientWidth } : { width: null, autosize: true });
    });
  });
}
