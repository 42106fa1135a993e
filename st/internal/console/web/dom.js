// Pages describe what they show with h, and render changes only what differs,
// so a refresh keeps focus, selection and what has been typed. A string always
// becomes a text node.

const svgTags = new Set(['svg', 'path', 'line', 'text', 'circle']);

// h describes an element, as in h('a.button.primary', {href}, 'Text'). The
// attributes may be left out. Among them, key tells siblings apart as they come
// and go, and a function is an event handler.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const first = children[0];
  const hasAttributes = first?.constructor === Object && !first.tag;
  const {key, ...attributes} = hasAttributes ? children.shift() : {};
  attributes.class = [...classes, attributes.class].filter(Boolean).join(' ') || null;
  return {tag, key, attributes, children};
}

// flatten gives each child an id. One that is left out keeps its place, so those after it keep theirs.
function flatten(children, path = '') {
  return children.flatMap((child, i) => {
    if (Array.isArray(child)) return flatten(child, `${path}${i}.`);
    if (child == null || child === false || child === '') return [];
    return [{id: `${path}${child.key == null ? i : `#${child.key}`} ${child.tag}`, child}];
  });
}

const drawn = new WeakMap(); // from a node to its {id, attributes}

function create({tag}) {
  if (!tag) return document.createTextNode('');
  return svgTags.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
}

function setAttribute(element, name, value) {
  if (name.startsWith('on')) element[name] = value;
  else if (name === 'value' && element.matches('input, textarea, select')) {
    if (element.value !== value) element.value = value ?? '';
  } else if (value == null || (value === false && !name.startsWith('aria-'))) element.removeAttribute(name);
  else element.setAttribute(name, value);
}

function update(node, id, child) {
  const before = drawn.get(node)?.attributes ?? {};
  drawn.set(node, {id, attributes: child.attributes});
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  render(node, child.children);
  for (const name in {...before, ...child.attributes}) {
    if (before[name] !== child.attributes[name]) setAttribute(node, name, child.attributes[name]);
  }
}

// render makes the children of parent what is described.
export function render(parent, children) {
  const wanted = flatten(children);
  const ids = new Set(wanted.map(({id}) => id));
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const id = drawn.get(node)?.id;
    if (ids.has(id) && !kept.has(id)) kept.set(id, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const {id, child} of wanted) {
    const node = kept.get(id) ?? create(child);
    kept.delete(id);
    update(node, id, child);
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}
