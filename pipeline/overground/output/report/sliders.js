// Shows the curves that the sliders choose. `curves` holds pairs of a column of `source` and its
// values, flattened from [first slider, ..., last slider, x].

const sliders = [...document.querySelectorAll(".sliders input")];

function showCurves() {
  let row = 0;
  for (const slider of sliders) {
    const labels = JSON.parse(slider.dataset.labels);
    slider.parentElement.querySelector("output").textContent = labels[slider.valueAsNumber];
    row = row * labels.length + slider.valueAsNumber;
  }
  const x = source.get_column("x");
  const columns = {x};
  for (const [name, values] of curves) {
    columns[name] = Array.from(x, (_, point) => values[row * x.length + point]);
  }
  source.data = columns;
}

for (const slider of sliders) {
  slider.addEventListener("input", showCurves);
}
showCurves();
