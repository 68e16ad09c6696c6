// Views describe elements with h, and draw changes only what differs, so that focus and selected text survive an update.
// Every string reaches the document here, as a text node or the value of an attribute.

const unprintable = /[\p{C}\p{Zl}\p{Zp}]/gu;

// visible spells out controls, such as those that reverse the text around them.
const visible = text => String(text).replace(unprintable, c => {
  const hex = c.codePointAt(0).toString(16);
  return hex.length > 4 ? `\\U${hex.padStart(8, '0')}` : `\\u${hex.padStart(4, '0')}`;
});

const absent = value => value === undefined || value === null || value === false;

export const h = (tag, attributes, ...children) =>
  ({tag, attributes: attributes ?? {}, children: children.flat(2).filter(c => !absent(c) && c !== '')});

const drawings = new Set(['svg', 'path']);
const drawn = new WeakMap();

function create({tag}) {
  if (!tag) return document.createTextNode('');
  return drawings.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
}

function update(node, wanted, had) {
  if (!wanted.tag) {
    if (wanted !== had) node.data = visible(wanted);
    return;
  }
  for (const name in {...had?.attributes, ...wanted.attributes}) {
    const value = wanted.attributes[name];
    if (value === had?.attributes[name]) continue;
    if (absent(value)) node.removeAttribute(name);
    else node.setAttribute(name, visible(value));
  }
  updateChildren(node, wanted.children, had?.children ?? []);
}

function updateChildren(parent, wanted, had) {
  let node = parent.firstChild;
  wanted.forEach((child, i) => {
    const kept = node !== null && had[i].tag === child.tag;
    if (!kept) {
      const fresh = create(child);
      if (node) node.replaceWith(fresh);
      else parent.append(fresh);
      node = fresh;
    }
    update(node, child, kept ? had[i] : undefined);
    node = node.nextSibling;
  });
  for (let surplus = had.length - wanted.length; surplus > 0; surplus--) parent.lastChild.remove();
}

export function draw(id, content) {
  const parent = document.getElementById(id), {children} = h('', null, content);
  updateChildren(parent, children, drawn.get(parent) ?? []);
  drawn.set(parent, children);
}
