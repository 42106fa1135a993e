// Numbers, times and names, as people read them.

export const none = '–';

export function number(value, decimals = 0) {
  return value?.toLocaleString('en', {minimumFractionDigits: decimals, maximumFractionDigits: decimals}) ?? none;
}

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;

export const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

// moment adds the date unless it is today's.
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(date);
  return `${date.toLocaleDateString('en-GB', {day: 'numeric', month: 'short'})} ${clock(date)}`;
}

export function since(time) {
  const seconds = Math.max(0, Math.floor((Date.now() - new Date(time)) / 1000));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

// sentence makes "Shutting down" of "shutting_down".
export const sentence = (name = '') => name.charAt(0).toUpperCase() + name.slice(1).replaceAll('_', ' ');

// party returns the telephone number in a URI, or else the URI.
export const party = (uri = '') => /^(?:tel|sips?):(\+?[\d-]+)(?:[@;]|$)/i.exec(uri)?.[1] ?? uri;
