// Chooses the page from the address, and draws it.
import {get, withQuery} from './api.js';
import {render} from './dom.js';
import {frame} from './frame.js';
import {callPage, callsPage} from './pages/calls.js';
import {explainPage} from './pages/explain.js';
import {failurePage, failuresPage} from './pages/failures.js';
import {overviewPage} from './pages/overview.js';
import {pbxPage} from './pages/pbx.js';
import {pbxsPage} from './pages/pbxs.js';
import {signInPage} from './pages/signin.js';
import {forgetToken, takeLinkedToken, token} from './session.js';
import {watch} from './watch.js';
import {empty, heading} from './widgets.js';

// A page is a function that starts what it needs, and returns the function that draws it.
// Each section has one for #/section, and may have one for #/section/id.
const sections = new Map([
  ['', [overviewPage]],
  ['pbxs', [pbxsPage, pbxPage]],
  ['calls', [callsPage, callPage]],
  ['failures', [failuresPage, failurePage]],
  ['explain', [explainPage]],
]);

const missingPage = () => () => [heading({title: 'No such page'}), empty('The address leads nowhere', 'Choose a page from the menu.')];

let session = null; // {status, end} while signed in
let visit = new AbortController();
let visits = 0;
let view;

function redraw() {
  if (session?.status.error?.status === 401) return signOut('The node no longer takes the token. Sign in again.');
  const focused = document.activeElement;
  render(document.getElementById('app'), [view()]);
  // Focus stays where it was, or if that has gone, within the page.
  if (focused !== document.activeElement) (focused.isConnected ? focused : document.getElementById('main')).focus({preventScroll: true});
  document.title = `${document.querySelector('h1')?.textContent ?? 'Console'} · Trunkline`;
}

function signOut(reason) {
  forgetToken();
  showSignIn({reason});
}

function showSignIn(options) {
  session?.end.abort();
  session = null;
  visit.abort();
  view = signInPage({...options, redraw, signedIn: navigate});
  redraw();
  document.querySelector('input').focus();
}

function readAddress() {
  const [address, query] = location.hash.split('?');
  const [, section = '', id = ''] = address.split('/');
  const place = {address, section, query: Object.fromEntries(new URLSearchParams(query))};
  try {
    return {...place, id: decodeURIComponent(id)};
  } catch {
    return {...place, id};
  }
}

function showPage() {
  const {address, section, id, query} = readAddress();
  const {status} = session;
  const {signal} = visit;
  const key = ++visits;
  const draw = (sections.get(section)?.[id ? 1 : 0] ?? missingPage)({
    id, query, status, signal, redraw,
    isAdmin: () => status.data?.role === 'admin',
    watch: (load, every = 2000) => watch(load, {every, signal, changed: redraw}),
    keepQuery: () => history.replaceState(null, '', withQuery(address, query)),
  });
  view = () => frame({section, key, status, signOut}, draw());
  redraw();
  scrollTo(0, 0);
}

function navigate() {
  document.getElementById('question').close();
  const linked = takeLinkedToken();
  if (linked || !token()) return showSignIn({linked});
  if (!session) {
    const end = new AbortController();
    session = {end, status: watch(() => get('/status'), {every: 2000, signal: end.signal, changed: redraw})};
  }
  visit.abort();
  visit = new AbortController();
  showPage();
}

addEventListener('hashchange', () => {
  navigate();
  if (session) document.getElementById('main').focus({preventScroll: true});
});
navigate();
