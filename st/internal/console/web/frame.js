// What surrounds every page: the navigation, and the node's name and state.
import {h} from './dom.js';
import {badge, notice} from './widgets.js';

const sections = [
  ['', 'Overview', 'M3 12h4l3-8 4 16 3-8h4'],
  ['pbxs', 'PBXs', 'M4 4h16v7H4zM4 13h16v7H4zM8 7.5h.01M8 16.5h.01'],
  ['calls', 'Live calls', 'M4 8h15l-4-4M20 16H5l4 4'],
  ['failures', 'Failed calls', 'M12 3l10 17H2zM12 10v4M12 17h.01'],
  ['explain', 'Explain', 'M4 4h16v12H11l-5 4v-4H4zM8 8.5h8M8 12h5'],
];

export const brand = () => h('div.brand', h('img', {src: 'icon.svg', alt: '', width: 28, height: 28}), 'Trunkline');

function skip(event) {
  event.preventDefault(); // the fragment names the page
  document.getElementById('main').focus();
}

export function frame({section, key, status, signOut}, content) {
  const node = status.data;
  return h('div.frame',
    h('a.skip', {href: '#main', onclick: skip}, 'Skip to the content'),
    h('aside',
      brand(),
      h('nav', {'aria-label': 'Pages'}, sections.map(([name, text, icon]) =>
        h('a', {href: `#/${name}`, 'aria-current': name === section ? 'page' : null},
          h('svg', {viewBox: '0 0 24 24', 'aria-hidden': true}, h('path', {d: icon})), h('span', text),
          name === '' && node?.alarms?.length > 0 && h('b', node.alarms.length, h('span.unseen', ' alarms'))))),
      h('div.node',
        node && h('div.who', h('strong', node.node), h('small', node.domain)),
        status.error ? badge('unreachable') : node && badge(node.state),
        node?.role === 'reader' && badge('reader', 'Read-only'),
        h('button', {onclick: () => signOut()}, 'Sign out'))),
    h('main', {id: 'main', key, tabindex: -1, class: status.error && 'stale'},
      status.error && notice('bad', h('strong', status.error.message), ' What is shown may be out of date. The console keeps trying.'),
      content));
}
