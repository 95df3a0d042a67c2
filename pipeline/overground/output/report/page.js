// What every report does once it is drawn. `figures` are all of its Bokeh figures.

// On a touch screen a drag must scroll the page.
if (window.matchMedia("(pointer: coarse)").matches) {
  for (const figure of figures) {
    figure.toolbar.active_drag = null;
  }
}

window.addEventListener("beforeprint", () => {
  for (const figure of figures) {
    const live = document.querySelector(`[data-root-id="${figure.id}"]`);
    const canvas = Bokeh.index.get_one(figure).export("png").canvas;
    live.nextElementSibling.src = canvas.toDataURL();
    live.nextElementSibling.width = canvas.width / window.devicePixelRatio;
  }
});

document.body.dataset.ready = "true";
