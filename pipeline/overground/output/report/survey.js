// Follows the selected station of a survey. survey.py gives the variables.
// Users' text is only ever set as textContent.

const count = stations.x.length;
let selected = first;

function element(id) {
  return document.getElementById(id);
}

// Writes a number to the place of its error's second digit.
function rounded(value, std) {
  if (!Number.isFinite(value)) {
    return "–";
  }
  const places = std > 0 ? 1 - Math.floor(Math.log10(std)) : 3;
  return value.toFixed(Math.min(Math.max(places, 0), 12));
}

function showValues(station) {
  const table = element("station-values");
  table.replaceChildren();
  for (const row of stations.rows) {
    const value = row.value[station];
    const std = row.std[station];
    const line = table.insertRow();
    line.className = row.is_ok[station] ? "" : "flagged";
    line.insertCell().textContent = row.label;
    line.insertCell().textContent = Number.isFinite(value)
      ? `${rounded(value, std)} ± ${rounded(std, std)}${row.unit}`
      : "–";
    line.insertCell().textContent = rounded(row.rival[station], std);
  }
}

function showFit(station) {
  const x = fit.source.get_column("x");
  const columns = {x};
  for (const [name, curve] of Object.entries(fit.curves)) {
    columns[name] = Array.from(x, (_, point) => {
      const steps = curve.counts[station * x.length + point];
      return steps === curve.missing ? NaN : steps * curve.step;
    });
  }
  fit.source.data = columns;
}

function misfitText(station) {
  const misfit = stations.misfit[station];
  const rival = stations.rival_misfit[station];
  if (!Number.isFinite(misfit)) {
    return "";
  }
  const text = `with a misfit of ${misfit.toFixed(2)} times the noise`;
  return Number.isFinite(rival) ? `${text} (the rival's is ${rival.toFixed(2)})` : text;
}

function select(station) {
  selected = Math.min(Math.max(station, 0), count - 1);
  const status = stations.status[selected];
  element("station-name").textContent = stations.name[selected];
  element("station-status").textContent = status;
  element("station-status").className = status === "ok" ? "ok" : "flagged";
  element("station-misfit").textContent = misfitText(selected);
  element("station-note").textContent = stations.note[selected];
  showValues(selected);
  showFit(selected);
  cursor.location = stations.x[selected];
  if (map) {
    map.marker.data = {x: [map.east[selected]], y: [map.north[selected]]};
  }
}

function selectNearest(distanceTo) {
  let nearest = selected;
  let least = Infinity;
  for (let station = 0; station < count; station++) {
    if (distanceTo(station) < least) {
      nearest = station;
      least = distanceTo(station);
    }
  }
  select(nearest);
}

function selectNextFlagged() {
  for (let step = 1; step <= count; step++) {
    if (stations.status[(selected + step) % count] !== "ok") {
      return select((selected + step) % count);
    }
  }
}

for (const figure of line_figures) {
  figure.on_event("tap", (tap) => selectNearest((station) => Math.abs(stations.x[station] - tap.x)));
  figure.on_event("doubletap", () => figure.x_range.setv({
    start: figure.x_range.bounds[0],
    end: figure.x_range.bounds[1],
  }));
}
if (map) {
  map.figure.on_event("tap", (tap) => selectNearest(
    (station) => Math.hypot(map.east[station] - tap.x, map.aspect * (map.north[station] - tap.y)),
  ));
}
element("previous").addEventListener("click", () => select(selected - 1));
element("next").addEventListener("click", () => select(selected + 1));
element("next-flagged").addEventListener("click", selectNextFlagged);
element("next-flagged").hidden = stations.status.every((status) => status === "ok");
select(first);
