// Describing elements, and bringing the document into line with a description.
//
// An element that is still wanted is kept, so focus, typed text and scrolling outlast an update.
// Text only ever enters the page as a text node or an attribute's value.

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = new Set(["checked", "selected"]);

// Besides attributes, `props` may have a `key` that tells an element from its siblings, handlers such as `onclick`,
// a `style` object, and `mounted`, which is called with the element after each update.
export function h(tag, props, ...children) {
  const wanted = children.flat(Infinity).filter(child => child != null && child !== false && child !== "");
  return { tag, props: props ?? {}, children: wanted.map(child => (child.tag ? child : { text: String(child) })) };
}

const described = new WeakMap();

export function render(root, ...children) {
  const focused = document.activeElement;
  updateChildren(root, h("div", null, children).children);
  const wasMoved = focused !== document.activeElement && focused?.isConnected;
  if (wasMoved) focused.focus({ preventScroll: true });
}

// A child without a key is known by its tag, and by how many such came before it.
function identities(children) {
  const counts = new Map();
  return children.map(({ tag = "text", props }) => {
    const kind = `${tag} ${props?.key ?? props?.id ?? ""}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return `${counts.get(kind)} ${kind}`;
  });
}

function updateChildren(parent, children) {
  const nodes = [...parent.childNodes];
  const before = identities(nodes.map(node => described.get(node) ?? { tag: "foreign" }));
  const after = identities(children);
  const wanted = new Set(after);
  const kept = new Map();
  nodes.forEach((node, index) => (wanted.has(before[index]) ? kept.set(before[index], node) : node.remove()));

  let next = parent.firstChild;
  children.forEach((child, index) => {
    const node = kept.get(after[index]) ?? create(child, parent);
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    update(node, child);
  });
}

function create({ tag }, parent) {
  if (!tag) return document.createTextNode("");
  const isDrawing = tag === "svg" || parent.namespaceURI === SVG;
  return isDrawing ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(node, description) {
  const last = described.get(node);
  if (last === description) return;
  described.set(node, description);
  if (!description.tag) {
    if (last?.text !== description.text) node.data = description.text;
    return;
  }
  const { props, children } = description;
  for (const name in last?.props) if (!(name in props)) set(node, name, null);
  for (const name in props) if (props[name] !== last?.props[name]) set(node, name, props[name]);
  const isOneText = children.length === 1 && !children[0].tag && last?.children.length === 1 && !last.children[0].tag;
  if (isOneText) update(node.firstChild, children[0]);
  else updateChildren(node, children);
  props.mounted?.(node);
}

function set(node, name, value) {
  if (name === "key" || name === "mounted") return;
  if (name === "style") {
    for (const [property, setting] of Object.entries(value ?? {})) node.style.setProperty(property, setting);
  } else if (name.startsWith("on") || PROPERTIES.has(name)) {
    node[name] = value;
  } else if (value == null || value === false) {
    node.removeAttribute(name);
  } else {
    node.setAttribute(name, value === true ? "" : value);
  }
}

// Whatever changes what should be shown asks for this. Many requests in a row make one drawing.
let draw = () => {};
let isDue = false;

export function onRedraw(action) {
  draw = action;
}

export function redraw() {
  if (isDue) return;
  isDue = true;
  setTimeout(() => {
    isDue = false;
    draw();
  });
}
