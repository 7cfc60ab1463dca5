// URLs and headers come from strangers. Everything is built from text nodes, and nothing parses markup.

export const find = selector => document.querySelector(selector);

const shapes = new Set(["svg", "g", "rect", "path", "title"]);

export function make(tag, attributes, ...children) {
  const element = shapes.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Gives an element new content, and leaves unchanged nodes alone, so that a selection survives each refresh. */
export function update(element, ...children) {
  const wanted = present(children).map(child => child instanceof Node ? child : new Text(child));
  wanted.forEach((next, index) => {
    const old = element.childNodes[index];
    if (!old) {
      element.append(next);
    } else if (old.cloneNode().isEqualNode(next.cloneNode())) {
      update(old, ...next.childNodes);
    } else {
      old.replaceWith(next);
    }
  });
  while (element.childNodes.length > wanted.length) {
    element.lastChild.remove();
  }
}

/** A thin bar, filled to a share from 0 to 1. The figure itself always stands beside it. */
export const bar = (share, kind) =>
  make("svg", { class: `bar ${kind}`, "aria-hidden": true }, make("rect", { width: `${Math.min(100, share * 100).toFixed(1)}%`, height: "100%" }));

/** Text in which backticks mark code. Only for the server's own sentences. */
export const withCode = text => text.split("`").map((part, index) => index % 2 ? make("code", {}, part) : part);

const present = children => children.flat(Infinity).filter(child => child !== null && child !== undefined && child !== false && child !== "");
