// The node's API. Its address is relative, so a proxy may put both under a prefix.
import {token} from './session.js';

const patience = 20_000; // ms

// Problem is a refusal (RFC 9457). Its status is 0 if the node did not answer.
export class Problem extends Error {
  constructor({status, detail, code, errors = []}) {
    super(detail[0].toUpperCase() + detail.slice(1));
    Object.assign(this, {status, code, errors});
  }
}

const silence = () => new Problem({status: 0, detail: 'The node does not answer.'});

// path is a template tag that escapes what is put into a path.
export const path = (parts, ...values) => String.raw({raw: parts}, ...values.map(encodeURIComponent));

// withQuery adds those parameters that have a value.
export function withQuery(address, parameters = {}) {
  const query = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
  return query ? `${address}?${query}` : address;
}

// request returns a successful response, or throws a Problem.
export async function request(method, address, {query, headers, body, signal, bearer = token()} = {}) {
  const response = await fetch(withQuery(`../api/v1${address}`, query), {
    method, body, signal: signal ?? AbortSignal.timeout(patience), headers: {Authorization: `Bearer ${bearer}`, ...headers},
  }).catch(() => { throw silence(); });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Problem({...problem, status: response.status, detail: problem.detail || `The answer was ${response.status}.`});
}

async function decode(response) {
  return response.status === 204 ? null : response.json().catch(() => { throw silence(); });
}

export const get = (address, query) => request('GET', address, {query}).then(decode);

export function send(method, address, value, query) {
  return request(method, address, {query, headers: {'Content-Type': 'application/json'}, body: JSON.stringify(value)}).then(decode);
}

// stream yields the values of a response in NDJSON, as many at a time as have come.
export async function* stream(address, query, signal) {
  const reader = (await request('GET', address, {query, signal})).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; ;) {
    const {done, value} = await reader.read().catch(() => { throw silence(); });
    if (done) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop();
    yield lines.filter(Boolean).map((line) => JSON.parse(line));
  }
}
