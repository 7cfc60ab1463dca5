import { make } from "./dom.js";
import * as format from "./format.js";

const slots = 60, slot = 10, height = 100;

const layers = {
  requests: [["fromCache", "cache", "From cache"], ["missed", "origin", "Missed"], ["bypassed", "aside", "Passed through"]],
  bytes: [["bytesFromCache", "cache", "From cache"], ["bytesFromOrigin", "origin", "From origin"]],
};

export function ratioChart(history) {
  const ratios = history.points.map(point => point.fromCache / (point.fromCache + point.missed));
  const known = ratios.filter(Number.isFinite);

  // The line breaks where there were no requests. Each piece starts with a dot, so that a lone point shows.
  const line = ratios.map((ratio, index) => {
    const place = `${left(history, index) + slot / 2} ${(height * (1 - ratio)).toFixed(1)}`;
    return Number.isNaN(ratio) ? "" : Number.isFinite(ratios[index - 1]) ? `L${place}` : `M${place}h0`;
  });
  return chart(history, {
    summary: known.length > 0 && `Hit ratio over time, between ${format.percent(Math.min(...known))} and ${format.percent(Math.max(...known))}`,
    scale: ["100%", "50%", "0"],
    shapes: make("path", { class: "line", d: line.join("") }),
    describe: (_, index) => Number.isNaN(ratios[index]) ? "no requests" : format.percent(ratios[index]),
  });
}

export function trafficChart(history, unit) {
  const [amount, perSecond] = unit === "bytes" ? [format.bytes, format.bytes] : [format.count, format.rate];
  const peak = Math.max(...history.points.map(point => format.sum(layers[unit].map(([field]) => point[field])))) / history.stepSeconds;
  const top = roundUp(peak, unit === "bytes" ? 1024 : 1000);
  const columns = history.points.map((point, index) => {
    let y = height;
    return layers[unit].filter(([field]) => point[field] > 0).map(([field, kind]) => {
      const size = height * point[field] / history.stepSeconds / top;
      y -= size;
      return make("rect", { class: kind, x: left(history, index) + 1, width: slot - 2, y: y.toFixed(1), height: size.toFixed(1) });
    });
  });
  return [
    chart(history, {
      summary: peak > 0 && `Traffic over time, at most ${perSecond(peak)} a second`,
      scale: peak > 0 ? [`${perSecond(top)}/s`, `${perSecond(top / 2)}/s`, "0"] : ["", "", "0"],
      shapes: columns,
      describe: point => layers[unit].map(([field, , name]) => `${amount(point[field])} ${name.toLowerCase()}`).join(", "),
    }),
    make("ul", { class: "legend" }, layers[unit].map(([, kind, name]) => make("li", { class: kind }, name))),
  ];
}

const left = (history, index) => (slots - history.points.length + index) * slot;

function roundUp(value, base) {
  const unit = base ** Math.max(0, Math.floor(Math.log(value) / Math.log(base)));
  const order = unit * 10 ** Math.floor(Math.log10(value / unit));
  return order * [1, 2, 3, 4, 6, 8, 10].find(step => step * order >= value);
}

function chart(history, { summary, scale, shapes, describe }) {
  const tips = history.points.map((point, index) => make("rect", { class: "tip", x: left(history, index), width: slot, height },
    make("title", {}, `${new Date(point.time).toLocaleTimeString()}: ${describe(point, index)}`)));
  return make("div", { class: "chart" },
    make("div", { class: "scale", "aria-hidden": true }, scale.map(label => make("span", {}, label))),
    make("svg", { viewBox: `0 0 ${slots * slot} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": summary || "No requests in this time" },
      make("path", { class: "grid", d: [0, height / 2, height].map(y => `M0 ${y}h${slots * slot}`).join("") }),
      make("g", {}, shapes),
      make("g", {}, tips)),
    make("div", { class: "times", "aria-hidden": true }, make("span", {}, `${format.span(slots * history.stepSeconds)} ago`), make("span", {}, "now")),
    !summary && make("p", { class: "blank", "aria-hidden": true }, "No requests in this time"));
}
