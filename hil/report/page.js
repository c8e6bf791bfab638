// Draws each <figure> from the JSON inside it.
{
  const axis = {
    gridcolor: "#e8ebef", linecolor: "#c3cad3", showline: true, zeroline: false,
    automargin: true, title: { standoff: 8 },
  };
  const template = {
    layout: {
      font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
      margin: { l: 80, r: 20, t: 36, b: 50 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: axis,
      yaxis: axis,
    },
  };
  const config = {
    responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
  };
  for (const figure of document.querySelectorAll("figure")) {
    const { figures, overlay } = JSON.parse(figure.querySelector("script").textContent);
    const picker = figure.querySelector("select");
    const plot = figure.querySelector(".plot");
    const draw = () => {
      const { traces, layout } = structuredClone(figures[picker ? picker.selectedIndex : 0]);
      plot.style.height = `${layout.height}px`;
      const data = [...traces, ...structuredClone(overlay)];
      Plotly.newPlot(plot, data, { ...layout, template }, config);
    };
    picker?.addEventListener("change", draw);
    draw();
  }
}
