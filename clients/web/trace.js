// A part of the page as SVG. Its canvases are traced as they are painted, so a plot has no second drawing
// routine that could differ from the first. Path2D and images are not traced.

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = 12;
const FONT = "Inter, Helvetica, Arial, sans-serif";
const ANCHORS = { center: "middle", right: "end", end: "end" };
const BASELINES = { top: "hanging", middle: "central" };

const round = (value) => Math.round(100 * value) / 100;
const pair = (x, y) => `${round(x)} ${round(y)}`;
const box = (x, y, w, h) => `M${pair(x, y)}h${round(w)}v${round(h)}h${round(-w)}z`;

// XML cannot hold control characters or lone surrogates, even escaped.
function node(tag, attributes, text = "") {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) made.setAttribute(name, value);
  }
  made.textContent = text.replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, "?");
  return made;
}

// Copy what is painted on a canvas into `group`, until the returned function is called.
function tap(canvas, group, id) {
  const context = canvas.getContext("2d"),
    clips = [undefined];
  let path = "",
    clipCount = 0;
  const transform = () => {
    const { a, b, c, d, e, f } = new DOMMatrix()
      .scale(canvas.clientWidth / canvas.width)
      .multiply(context.getTransform());
    return `matrix(${[a, b, c, d, e, f].map(round).join(" ")})`;
  };

  // Marks that share a clip and a transform share a group, which halves the size of a large map.
  let current = {};
  function add(tag, attributes, text) {
    const key = `${clips.at(-1)} ${transform()}`;
    if (key !== current.key) {
      const clipped = group.appendChild(node("g", { "clip-path": clips.at(-1) }));
      current = { key, group: clipped.appendChild(node("g", { transform: transform() })) };
    }
    const opacity = context.globalAlpha < 1 ? round(context.globalAlpha) : undefined;
    current.group.append(node(tag, { ...attributes, opacity }, text));
  }
  const taps = {
    beginPath: () => (path = ""),
    closePath: () => (path += "z"),
    moveTo: (x, y) => (path += Number.isFinite(x + y) ? `M${pair(x, y)}` : ""),
    lineTo: (x, y) => (path += Number.isFinite(x + y) ? `${path ? "L" : "M"}${pair(x, y)}` : ""),
    rect: (...edges) => (path += box(...edges)),
    roundRect: (...edges) => (path += box(...edges)),
    arc: (x, y, r) => (path += `M${pair(x - r, y)}a${pair(r, r)} 0 1 1 0 .01z`),
    fill: () => path && add("path", { d: path, fill: context.fillStyle }),
    fillRect: (...edges) => add("path", { d: box(...edges), fill: context.fillStyle }),
    stroke: () =>
      path &&
      add("path", {
        d: path,
        fill: "none",
        stroke: context.strokeStyle,
        "stroke-width": round(context.lineWidth),
        "stroke-linecap": context.lineCap,
        "stroke-linejoin": "round",
        "stroke-dasharray": context.getLineDash().join(" ") || undefined,
      }),
    fillText: (text, x, y) =>
      add(
        "text",
        {
          x: round(x),
          y: round(y),
          fill: context.fillStyle,
          "font-size": /[\d.]+(?=px)/.exec(context.font)[0],
          "text-anchor": ANCHORS[context.textAlign],
          "dominant-baseline": BASELINES[context.textBaseline],
        },
        String(text),
      ),
    clearRect(x, y, w, h) {
      if (x > 0 || y > 0) return add("path", { d: box(x, y, w, h), fill: "#fff" });
      group.querySelectorAll(":scope > g").forEach((painted) => painted.remove());
      current = {};
    },
    save: () => clips.push(clips.at(-1)),
    restore: () => clips.length > 1 && clips.pop(),
    clip() {
      const clip = group.appendChild(node("clipPath", { id: `${id}-${++clipCount}` }));
      clip.append(node("path", { d: path, transform: transform() }));
      clips[clips.length - 1] = `url(#${clip.id})`;
    },
  };
  for (const [name, copy] of Object.entries(taps)) {
    context[name] = (...values) => {
      copy(...values);
      return CanvasRenderingContext2D.prototype[name].apply(context, values);
    };
  }
  return () => Object.keys(taps).forEach((name) => delete context[name]);
}

// The text among the canvases: captions, legends and dygraphs' labels.
function labels(part, origin) {
  const walker = document.createTreeWalker(part, NodeFilter.SHOW_TEXT),
    range = new Range(),
    found = [];
  for (let text; (text = walker.nextNode());) {
    range.selectNode(text);
    const { left, top, width, height } = range.getBoundingClientRect();
    if (!width || !text.data.trim() || text.parentElement.closest("button, form, .untraced")) continue;
    const { color, fontSize, fontWeight } = getComputedStyle(text.parentElement);
    const place = { x: round(left + width / 2 - origin.x), y: round(top + height / 2 - origin.y) };
    const style = { fill: color, "font-size": parseFloat(fontSize), "font-weight": fontWeight };
    const centred = { "text-anchor": "middle", "dominant-baseline": "central" };
    found.push(node("text", { ...place, ...style, ...centred }, text.data.trim()));
  }
  return found;
}

// `repaint` must paint the part's canvases before it returns.
export function traceSvg(part, repaint) {
  const canvases = [...part.querySelectorAll("canvas:not(.untraced)")].filter(
    (canvas) => canvas.checkVisibility() && !canvas.closest("[data-empty]"),
  );
  const groups = canvases.map(() => node("g", {}));
  const untaps = canvases.map((canvas, i) => tap(canvas, groups[i], `clip${i}`));
  try {
    repaint();
  } finally {
    untaps.forEach((untap) => untap());
  }
  const bounds = part.getBoundingClientRect(),
    origin = { x: bounds.x - MARGIN, y: bounds.y - MARGIN };
  const [width, height] = [bounds.width, bounds.height].map((size) => Math.ceil(size) + 2 * MARGIN);
  canvases.forEach((canvas, i) => {
    const { x, y } = canvas.getBoundingClientRect();
    groups[i].setAttribute("transform", `translate(${pair(x - origin.x, y - origin.y)})`);
  });
  const svg = node("svg", { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": FONT });
  svg.append(node("rect", { width, height, fill: "#fff" }), ...groups, ...labels(part, origin));
  return `${new XMLSerializer().serializeToString(svg)}\n`;
}
