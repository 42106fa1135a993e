// The token, which lasts as long as the browser's tab.

const key = 'trunkline.token';

export const token = () => sessionStorage.getItem(key);
export const keepToken = (value) => sessionStorage.setItem(key, value);
export const forgetToken = () => sessionStorage.removeItem(key);

// takeLinkedToken returns the token of a link that ends in #token=..., and takes it out of the address.
export function takeLinkedToken() {
  if (!location.hash.startsWith('#token=')) return null;
  const linked = new URLSearchParams(location.hash.slice(1)).get('token');
  history.replaceState(null, '', '#/');
  return linked;
}
